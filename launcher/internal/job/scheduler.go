package job

import (
	"io"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// A SchedulerOwner is what a task scheduler needs of its job.
type SchedulerOwner struct {
	Loop *Loop
	Log  zerolog.Logger
	// Send passes a message to a rank, and Block prints a task's output.
	Send  func(rank int, message []byte)
	Block func(link.Stream, io.WriterTo) <-chan error
	// CheckOutput fails the job if its output has failed.
	CheckOutput func()
	// These are those of [scheduler.Config], in a job that has a directory.
	Ledger    scheduler.Ledger
	TakenOver bool
	Leased    func() bool
}

// NewScheduler returns the task scheduler of a launch.
func NewScheduler(c *Config, owner SchedulerOwner) *scheduler.Scheduler {
	effects := schedulerEffects{owner: owner}
	effects.warnOfFlags = sync.OnceFunc(func() {
		const cure = "ftfarm --results DIR gives each command its own files"
		if c.OutputDir != "" {
			effects.Warn("--output-dir does not take the output of tasks, which goes to ftrun's own; " + cure)
		} else if c.TagOutput {
			effects.Warn("--tag-output does not tag the output of tasks; " + cure)
		}
	})
	return scheduler.New(scheduler.Config{
		Hosts: c.SchedulerHosts(), Dir: c.Dir, Disk: fsys.OS, Outputs: c.outputs,
		Ledger: owner.Ledger, TakenOver: owner.TakenOver, Leased: owner.Leased,
	}, effects)
}

// SchedulerHosts returns the host of each rank.
func (c *Config) SchedulerHosts() (all []scheduler.Host) {
	for _, index := range c.Placement.HostOf {
		h := c.Placement.Hosts[index]
		all = append(all, scheduler.Host{Name: h.Name, Near: h.Via == hosts.Direct})
	}
	return all
}

// schedulerEffects is the scheduler.Effects of a job.
type schedulerEffects struct {
	owner SchedulerOwner
	// warnOfFlags says, once, which of ftrun's flags leave the output of tasks alone. Such
	// output belongs to no rank, and a job that resumes would empty the files of the last.
	warnOfFlags func()
}

func (e schedulerEffects) Send(rank int, message []byte) { e.owner.Send(rank, message) }

func (e schedulerEffects) Warn(text string) { e.owner.Log.Warn().Msg(text) }

func (e schedulerEffects) Print(stderr bool, block io.WriterTo) <-chan error {
	if e.warnOfFlags(); stderr {
		return e.owner.Block(link.Stderr, block)
	}
	return e.owner.Block(link.Stdout, block)
}

func (e schedulerEffects) Go(work func() error, done func(error)) {
	go func() {
		err := work()
		e.owner.Loop.Post(func() {
			// A console that failed has the first word: a reader that left is no error.
			e.owner.CheckOutput()
			done(err)
		})
	}()
}

func (e schedulerEffects) After(delay time.Duration, f func()) {
	e.owner.Loop.After(delay, f)
}

func (c *Config) outputs(path string) []scheduler.Output {
	outputs := []scheduler.Output{{Use: "standard output", Path: "/dev/stdout"}, {Use: "standard error", Path: "/dev/stderr"}}
	add := func(use, path string) {
		if path != "" {
			outputs = append(outputs, scheduler.Output{Use: use, Path: path})
		}
	}
	add("--pid-file", c.PIDFile)
	add("--report", c.ReportFile)
	add("--trace", c.TraceFile)
	if name := filepath.Base(path); c.OutputDir != "" && rankOutput.MatchString(name) {
		add("output in --output-dir", filepath.Join(c.OutputDir, name))
	}
	return outputs
}

var rankOutput = regexp.MustCompile(`^rank-\d+\.std(out|err)$`)

// logPatience allows for a slow disk. Output that nobody reads holds the log up for good.
const logPatience = 2 * time.Second

// CloseScheduler ends the task scheduler of a job that ends with this launch.
func (l *Launch) CloseScheduler() {
	s := l.owner.Scheduler
	if f := l.Coordinator.Failure(); f != nil && !f.Quiet {
		if f.Rank != nil {
			s.Blame(l.config.FirstRank + f.Rank.Number)
		}
		s.Unfinished()
	}
	AwaitLogs(s.Close())
}

// AwaitLogs lets the log of a map that was cut short catch up with its output. The
// hosts are done, so no lease suffers from the wait.
func AwaitLogs(logged <-chan struct{}, report func()) {
	select {
	case <-logged:
		report()
	case <-time.After(logPatience):
	}
}
