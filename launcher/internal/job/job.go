// Package job is the launcher's shell around package coordinator. A [Launch] turns the messages
// of the hosts' agents into the coordinator's events, and carries out its effects. It never sees
// a token or a program's message.
//
// [Run] is a job of one launch, with the launcher's own signals and console. A job that has a
// directory is run by package head instead.
package job

import (
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

// A job is one launch, whose launcher is this process.
type job struct {
	*Launch
	Files
	console    *console.Console
	scheduler  *scheduler.Scheduler
	logins     logins
	suspension *suspension

	// The end goes from the coordinator's conclusion, through the rest of the output
	// and the files, to over. Once abandoned, it waits for no reader.
	concluded, abandoned, filesWritten, over bool
}

// Run runs a job to its end and returns the status to exit with. An error is a
// file that cannot be written, found before anything has started.
func Run(config Config) (status int, err error) {
	j := &job{}
	if j.Files, err = config.ClaimFiles(); err != nil {
		return 0, err
	}
	loop := NewLoop(config.HangTimeout, func() time.Duration { return time.Since(config.Began) })
	j.console, err = console.New(os.Stdout, os.Stderr, console.Options{
		Ranks: len(config.Placement.HostOf), Tag: config.TagOutput, Dir: config.OutputDir, Status: config.StatusLine,
		Interactive: !config.Options.NoInput && isInteractive(os.Stdin),
		Notify:      func() { loop.Post(j.checkOutput) },
	})
	if err != nil {
		return 0, err
	}
	log := console.NewLogger(j.console, config.JSONLog, config.Verbose)
	j.scheduler = NewScheduler(&config, SchedulerOwner{
		Loop: loop, Log: log, Block: j.console.Block, CheckOutput: j.checkOutput,
		Send: func(rank int, message []byte) { j.SendService(rank, message) },
	})
	j.Launch, err = NewLaunch(&config, Owner{
		Loop: loop, Log: log, Scheduler: j.scheduler, Output: j.console.Output, Input: standardInput{}, Observe: j.observe,
		AwaitsReader: func() bool { return j.concluded && !j.filesWritten },
	})
	if err != nil {
		return 0, err
	}
	j.run()
	j.logins.awaitCommands()
	return j.Coordinator.Status(), nil
}

func (j *job) run() {
	catchSignals(j.loop, j.Handle)
	j.config.LogNotes(j.log)
	j.PIDs.Remove()
	j.logins.launch = j.Launch
	j.logins.begin()
	j.loop.Run(func(now time.Duration) {
		j.Watch(now)
		j.showStatus()
	}, func() (time.Duration, bool) {
		if j.suspension != nil {
			j.suspension.stopWhenReady(j.agents)
			return j.advance(), j.over
		}
		started := j.Coordinator.Job.Started
		wake := j.Step()
		if started != j.Coordinator.Job.Started {
			j.showStatus()
		}
		return wake, j.over
	})
}

func (j *job) observe(effect coordinator.Effect) {
	switch e := effect.(type) {
	case coordinator.Send:
		if e.Order.Suspend {
			j.suspension = suspend(j.loop, j.console)
		} else if e.Order.Continue {
			j.suspension = nil
		}
	case coordinator.Entered:
		if e.Stage == coordinator.Spawned {
			j.CheckWritten(j.PIDs.Write(func(out io.Writer) error { j.ListPIDs(out); return nil }))
		}
	case coordinator.Failed:
		j.console.Status("")
	case coordinator.Concluded:
		j.conclude(e.Cancelled)
	case coordinator.Abandoned:
		if j.abandoned = true; j.concluded {
			j.finish()
		}
	}
}

func (j *job) showStatus() {
	if j.console.ShowsStatus() && j.suspension == nil && j.Coordinator.Failure() == nil {
		j.console.Status(j.StatusLine())
	}
}

func (j *job) conclude(cancelled bool) {
	if j.concluded = true; cancelled {
		j.logins.logPending()
	}
	j.CloseScheduler()
	j.console.Drain(link.Stderr)
	j.console.Drain(link.Stdout)
	if j.Coordinator.Failure() == nil {
		j.LogUnfired()
		text, _ := j.Coordinator.Job.Result()
		j.console.Result(text)
	}
	// The coordinator's last lines are among the effects that follow this one.
	j.loop.After(0, func() {
		if j.abandoned {
			j.finish()
		} else {
			j.loop.When(j.finish, j.console.Drain(link.Stdout), j.console.Drain(link.Stderr))
		}
	})
}

// finish comes after the output, whose fate is part of the status in the report.
func (j *job) finish() {
	// An abandoned job gives its reader this long for the last lines.
	const lastLines = 250 * time.Millisecond
	if !j.filesWritten {
		j.filesWritten = true
		j.checkOutput()
		j.WriteFiles(func(r *report.Report) error { return j.Report.Write(r.Write) })
		j.loop.When(func() { j.over = true }, j.console.Drain(link.Stderr))
	}
	if j.abandoned {
		j.loop.After(lastLines, func() { j.over = true })
	}
}

func (j *job) checkOutput() {
	select {
	case err := <-j.console.Failed():
		j.Handle(OutputFailure(err))
	default:
	}
}

// OutputFailure treats a reader that has left as a shell does: no message, and
// the status of SIGPIPE.
func OutputFailure(err error) coordinator.Failure {
	f := coordinator.Failure{Status: coordinator.StatusFailed, Message: fmt.Sprintf("cannot write the job's output: %v", err)}
	if errors.Is(err, syscall.EPIPE) {
		f.Status, f.Quiet = coordinator.StatusSignal+int(syscall.SIGPIPE), true
	}
	return f
}
