// Package job is the launcher's shell around package coordinator. It starts an agent
// on each host, turns their messages and the launcher's signals into the
// coordinator's events, and carries out its effects on processes, the console and
// files. It never sees a token or a program's message.
package job

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

// A job joins the coordinator to the parts that act for it.
type job struct {
	config      *Config
	loop        *loop
	coordinator *coordinator.Coordinator
	console     *console.Console
	log         zerolog.Logger

	agents     *agents
	input      input
	injector   *injector
	monitor    *monitor
	files      *files
	scheduler  *scheduler.Scheduler
	suspension *suspension

	// The end goes from the coordinator's conclusion, through the rest of the output
	// and the files, to over. Once abandoned, it waits for no reader.
	concluded, abandoned, filesWritten, over bool
}

// Run runs a job to its end and returns the status to exit with. An error is a
// file that cannot be written, found before anything has started.
func Run(config Config) (status int, err error) {
	j := &job{config: &config, coordinator: config.newCoordinator(), input: newInput()}
	j.loop = &loop{posted: make(chan func(), 1024), began: config.Began, clock: watch.NewClock(watch.Interval(config.HangTimeout))}
	if j.files, err = claimFiles(j.config, j.coordinator); err != nil {
		return 0, err
	}
	j.console, err = console.New(os.Stdout, os.Stderr, console.Options{
		Ranks: len(config.Placement.HostOf), Tag: config.TagOutput, Dir: config.OutputDir, Status: config.StatusLine,
		Interactive: !config.Options.NoInput && isInteractive(os.Stdin),
	})
	if err != nil {
		return 0, err
	}
	j.log = console.NewLogger(j.console, config.JSONLog, config.Verbose)
	j.agents = newAgents(j.config, j.coordinator, j.loop, j.log, j.handle, j.hear)
	j.injector = newInjector(j.config, j.coordinator, j.loop, j.agents)
	j.monitor = newMonitor(j.config, j.coordinator.Job, j.agents, j.log)
	j.scheduler = newScheduler(j.config, schedulerEffects{loop: j.loop, agents: j.agents, console: j.console, log: j.log, checkOutput: j.checkOutput})
	j.run()
	j.agents.awaitCommands()
	return j.coordinator.Status(), nil
}

func (j *job) run() {
	catchSignals(j.loop, j.handle)
	for _, warning := range j.config.Warnings {
		j.log.Warn().Msg(warning)
	}
	if j.config.ShowSeed {
		j.log.Info().Uint64("seed", j.config.Seed).Msgf("random choices follow --seed %d", j.config.Seed)
	}
	j.files.pids.Remove()
	j.agents.logIn()
	ticks, alarm := time.Tick(watch.Interval(j.config.HangTimeout)), time.NewTimer(0)
	for !j.over {
		select {
		case do := <-j.loop.posted:
			do()
			for range len(j.loop.posted) {
				(<-j.loop.posted)()
			}
		case err := <-j.console.Failed():
			j.outputFailed(err)
		case <-ticks:
			j.agents.watch(j.loop.clock.Tick())
			j.showStatus()
		case <-alarm.C:
		}
		if j.suspension != nil {
			j.suspension.stopWhenReady(j.agents)
		} else if j.agents.mayBeSetUp() {
			j.setUp()
		}
		alarm.Reset(j.advance() - time.Since(j.config.Began))
	}
}

func (j *job) setUp() {
	j.agents.setUp(j.files.layOutTrace(j.agents.list), j.injector.orders)
	j.handle(coordinator.Started{})
	j.showStatus()
	if !j.config.Options.NoInput {
		go j.input.forward(j.agents.of(0).outbox)
	}
}

func (j *job) handle(event coordinator.Event) {
	for _, effect := range j.coordinator.Handle(j.loop.now(), event) {
		j.apply(effect)
	}
}

// advance repeats itself because an effect may lead to an event.
func (j *job) advance() (wake time.Duration) {
	for {
		effects, wake := j.coordinator.Advance(j.loop.now())
		if effects == nil {
			return wake
		}
		for _, effect := range effects {
			j.apply(effect)
		}
	}
}

// hear takes the parts of a running agent's message that are not for the coordinator.
func (j *job) hear(h *host, m link.FromAgent) {
	switch {
	case m.Rank != nil:
		j.hearRank(h, m.Rank)
	case m.Fired != nil:
		j.injector.markFired(m.Fired)
	case m.Output != nil:
		credit := link.Credit{Stream: m.Output.Stream, Bytes: len(m.Output.Data)}
		j.console.Output(*m.Output, func() { h.outbox.Send(link.ToAgent{Credit: &credit}) })
	case m.InputCredit > 0:
		j.input.credit()
	}
}

func (j *job) hearRank(h *host, relayed *coordinator.Relayed) {
	j.monitor.hear(relayed)
	switch m := relayed.Message; {
	case m.Event != nil:
		j.files.recordEvent(relayed.Rank, *m.Event, j.log)
		if m.Event.Checkpoint != nil {
			j.handle(coordinator.SavesOnTerm(j.files.checkpoints.SavesOnTerm()))
		}
	case m.Service != nil:
		if err := j.scheduler.Receive(relayed.Rank, m.Service); err != nil {
			abort := &coordinator.Relayed{Rank: relayed.Rank, Message: control.FromRank{Abort: &control.Abort{Cause: err.Error()}}}
			j.handle(coordinator.Heard{Host: h.view.Index, Report: coordinator.Report{Rank: abort}})
		}
	}
}

func (j *job) apply(effect coordinator.Effect) {
	switch e := effect.(type) {
	case coordinator.Send:
		j.agents.send(e.Hosts, e.Order)
		if e.Order.Suspend {
			j.suspension = suspend(j.loop, j.console)
		} else if e.Order.Continue {
			j.suspension = nil
		}
	case coordinator.Log:
		writeLog(j.log, e)
	case coordinator.Entered:
		j.entered(e.Stage)
	case coordinator.Plain:
		j.injector.arm(j.files.spawnedAt)
	case coordinator.Died:
		if e.Crash {
			j.files.timeline.Crash(e.Rank, time.Now(), e.Cause)
		}
		j.scheduler.Crashed(scheduler.Death{Rank: e.Rank, Cause: e.Cause, Blameless: e.Blameless, TaskRecord: e.TaskRecord})
	case coordinator.Disconnect:
		j.agents.list[e.Host].login.Cancel()
	case coordinator.Dump:
		j.monitor.dump(e.Query, j.scheduler.Running(), j.concluded && !j.filesWritten)
	case coordinator.AskTermGrace:
		go func() {
			grace := j.config.TermGrace()
			j.loop.posted <- func() { j.handle(coordinator.TermGrace(grace)) }
		}()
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

func (j *job) entered(stage coordinator.Stage) {
	switch stage { //nolint:exhaustive // the others need nothing of the shell
	case coordinator.Spawned:
		j.files.spawnedAt = time.Now()
		j.checkWritten(j.files.writePIDs())
	case coordinator.Listening:
		j.agents.sendDirectories()
	case coordinator.Joined:
		j.files.startedAt = time.Now()
		j.files.timeline.Start(j.files.startedAt)
		j.injector.arm(j.files.startedAt)
	}
}

func (j *job) showStatus() {
	if j.console.ShowsStatus() && j.suspension == nil && j.coordinator.Failure() == nil {
		j.console.Status(j.monitor.statusLine(j.scheduler.Status()))
	}
}

func (j *job) conclude(cancelled bool) {
	if j.concluded = true; cancelled {
		j.agents.logPendingLogins()
	}
	closeScheduler(j.scheduler, j.coordinator.Failure())
	j.console.Drain(link.Stderr)
	j.console.Drain(link.Stdout)
	if j.coordinator.Failure() == nil {
		j.injector.logUnfired(j.log)
		text, _ := j.coordinator.Job.Result()
		j.console.Result(text)
	}
	// The coordinator's last lines are among the effects that follow this one.
	j.loop.after(0, func() {
		if j.abandoned {
			j.finish()
		} else {
			j.loop.when(j.finish, j.console.Drain(link.Stdout), j.console.Drain(link.Stderr))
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
		j.files.warnOfUnsavedSteps(j.log)
		end := time.Now()
		j.checkWritten(j.files.writeTrace(end))
		j.checkWritten(j.files.writeReport(j.monitor, end))
		j.advance()
		j.loop.when(func() { j.over = true }, j.console.Drain(link.Stderr))
	}
	if j.abandoned {
		j.loop.after(lastLines, func() { j.over = true })
	}
}

func (j *job) checkWritten(err error) {
	if err != nil && j.coordinator.Failure() != nil {
		j.log.Error().Msg(err.Error())
	} else if err != nil {
		j.handle(coordinator.Failure{Status: coordinator.StatusFailed, Message: err.Error()})
	}
}

func (j *job) checkOutput() {
	select {
	case err := <-j.console.Failed():
		j.outputFailed(err)
	default:
	}
}

// outputFailed treats a reader that has left as a shell does: no message, and
// the status of SIGPIPE.
func (j *job) outputFailed(err error) {
	f := coordinator.Failure{Status: coordinator.StatusFailed, Message: fmt.Sprintf("cannot write the job's output: %v", err)}
	if errors.Is(err, syscall.EPIPE) {
		f.Status, f.Quiet = coordinator.StatusSignal+int(syscall.SIGPIPE), true
	}
	j.handle(f)
}

var levels = map[slog.Level]zerolog.Level{
	slog.LevelDebug: zerolog.DebugLevel, slog.LevelWarn: zerolog.WarnLevel, slog.LevelError: zerolog.ErrorLevel,
}

func writeLog(log zerolog.Logger, line coordinator.Log) {
	entry := log.WithLevel(levels[line.Level])
	for _, attr := range line.Attrs {
		entry.Fields([]any{attr.Key, attr.Value.Any()})
	}
	entry.Msg(line.Message)
}
