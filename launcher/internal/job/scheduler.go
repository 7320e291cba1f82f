package job

import (
	"io"
	"path/filepath"
	"regexp"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

func newScheduler(c *Config, effects schedulerEffects) *scheduler.Scheduler {
	config := scheduler.Config{Dir: c.Dir, Disk: fsys.OS, Outputs: c.outputs}
	for _, index := range c.Placement.HostOf {
		h := c.Placement.Hosts[index]
		config.Hosts = append(config.Hosts, scheduler.Host{Name: h.Name, Near: h.Via == hosts.Direct})
	}
	effects.warnOfFlags = sync.OnceFunc(func() {
		const cure = "ftfarm --results DIR gives each command its own files"
		if c.OutputDir != "" {
			effects.Warn("--output-dir does not take the output of tasks, which goes to ftrun's own; " + cure)
		} else if c.TagOutput {
			effects.Warn("--tag-output does not tag the output of tasks; " + cure)
		}
	})
	return scheduler.New(config, effects)
}

// schedulerEffects is the scheduler.Effects of a job.
type schedulerEffects struct {
	loop    *loop
	agents  *agents
	console *console.Console
	log     zerolog.Logger
	// checkOutput fails the job if the console has failed.
	checkOutput func()
	// warnOfFlags says, once, which of ftrun's flags leave the output of tasks alone. Such
	// output belongs to no rank, and a job that resumes would empty the files of the last.
	warnOfFlags func()
}

func (e schedulerEffects) Send(number int, message []byte) {
	e.agents.sendToRank(number, control.ToRank{Service: message})
}

func (e schedulerEffects) Warn(text string) { e.log.Warn().Msg(text) }

func (e schedulerEffects) Print(stderr bool, block io.WriterTo) <-chan error {
	if e.warnOfFlags(); stderr {
		return e.console.Block(link.Stderr, block)
	}
	return e.console.Block(link.Stdout, block)
}

func (e schedulerEffects) Go(work func() error, done func(error)) {
	go func() {
		err := work()
		e.loop.posted <- func() {
			// A console that failed has the first word: a reader that left is no error.
			e.checkOutput()
			done(err)
		}
	}()
}

func (e schedulerEffects) After(delay time.Duration, f func()) {
	e.loop.after(delay, f)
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

// closeScheduler lets the log of a map that was cut short catch up with its output. The
// hosts are done, so no lease suffers from the wait.
func closeScheduler(s *scheduler.Scheduler, f *coordinator.Failure) {
	if f != nil && !f.Quiet {
		if f.Rank != nil {
			s.Blame(f.Rank.Number)
		}
		s.Unfinished()
	}
	logged, report := s.Close()
	select {
	case <-logged:
		report()
	case <-time.After(logPatience):
	}
}
