package job

import (
	"io"
	"path/filepath"
	"regexp"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

func (j *job) newScheduler() *scheduler.Scheduler {
	config := scheduler.Config{Dir: j.Dir, Disk: fsys.OS, Outputs: j.outputs}
	for _, index := range j.Placement.HostOf {
		h := j.Placement.Hosts[index]
		config.Hosts = append(config.Hosts, scheduler.Host{Name: h.Name, Near: h.Via == hosts.Direct})
	}
	return scheduler.New(config, schedulerEffects{j})
}

// schedulerEffects is the scheduler.Effects of a job.
type schedulerEffects struct{ *job }

func (o schedulerEffects) Send(number int, message []byte) {
	if r := o.ranks[number]; !r.gone && r.host.state == hostRunning {
		r.host.outbox.Send(link.ToAgent{Rank: &link.Addressed{Rank: number, Message: control.ToRank{Service: message}}})
	}
}

func (o schedulerEffects) Warn(text string) { o.log.Warn().Msg(text) }

func (o schedulerEffects) Print(stderr bool, block io.WriterTo) <-chan error {
	if stderr {
		return o.console.Block(link.Stderr, block)
	}
	return o.console.Block(link.Stdout, block)
}

func (o schedulerEffects) Go(work func() error, done func(error)) {
	go func() {
		err := work()
		o.posted <- func() {
			// A console that failed has the first word: a reader that left is no error.
			select {
			case cause := <-o.console.Failed():
				o.outputFailed(cause)
			default:
			}
			done(err)
		}
	}()
}

func (o schedulerEffects) After(delay time.Duration, f func()) {
	time.AfterFunc(delay, func() { o.posted <- f })
}

func (j *job) outputs(path string) []scheduler.Output {
	outputs := []scheduler.Output{{Use: "standard output", Path: "/dev/stdout"}, {Use: "standard error", Path: "/dev/stderr"}}
	add := func(use, path string) {
		if path != "" {
			outputs = append(outputs, scheduler.Output{Use: use, Path: path})
		}
	}
	add("--pid-file", j.PIDFile)
	add("--report", j.ReportFile)
	add("--trace", j.TraceFile)
	if name := filepath.Base(path); j.OutputDir != "" && rankOutput.MatchString(name) {
		add("output in --output-dir", filepath.Join(j.OutputDir, name))
	}
	return outputs
}

var rankOutput = regexp.MustCompile(`^rank-\d+\.std(out|err)$`)

// logPatience allows for a slow disk. Output that nobody reads holds the log up for good.
const logPatience = 2 * time.Second

// closeScheduler lets the log of a map that was cut short catch up with its output. The
// hosts are done, so no lease suffers from the wait.
func (j *job) closeScheduler() {
	if f := j.ending.failure; f != nil && !f.quiet {
		if f.rank != nil {
			j.scheduler.Blame(f.rank.number)
		}
		j.scheduler.Unfinished()
	}
	logged, report := j.scheduler.Close()
	select {
	case <-logged:
		report()
	case <-time.After(logPatience):
	}
}

// schedulerStatus is the scheduler's part of the status line.
func (j *job) schedulerStatus() string {
	if status := j.scheduler.Status(); status != "" {
		return " | " + status
	}
	return ""
}
