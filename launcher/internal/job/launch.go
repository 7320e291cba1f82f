package job

import (
	"io"
	"log/slog"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

// A Launch is one start of a command on some hosts. It joins a coordinator to the parts that act
// for it. Its methods are for the goroutine of its Loop.
type Launch struct {
	// Coordinator is for the owner to read.
	Coordinator *coordinator.Coordinator

	config *Config
	owner  Owner
	loop   *Loop
	log    zerolog.Logger

	agents   *agents
	input    input
	injector *injector
	monitor  *monitor
	files    *files
}

// An Owner is what a launch needs of the job that it belongs to.
type Owner struct {
	Loop *Loop
	Log  zerolog.Logger
	// Scheduler, and Output, know the ranks by numbers that start at Config.FirstRank.
	Scheduler *scheduler.Scheduler
	Output    func(output link.Output, consumed func())
	// Input is rank 0's.
	Input io.Reader
	// Over, if not nil, closes once the launch has no more use for input.
	Over <-chan struct{}
	// Observe sees each effect, after the launch has done its part.
	Observe func(coordinator.Effect)
	// Signalled, if not nil, is told of a host whose agent has got a signal to end.
	Signalled func(host int)
	// AwaitsReader, if not nil, reports whether only the output keeps the job from ending.
	AwaitsReader func() bool
}

// NewLaunch returns a launch that waits for a Connection to each host. An error is a file that
// cannot be written.
func NewLaunch(config *Config, owner Owner) (l *Launch, err error) {
	l = &Launch{Coordinator: config.newCoordinator(), config: config, owner: owner, loop: owner.Loop, log: owner.Log, input: newInput()}
	if l.files, err = claimFiles(config, l.Coordinator); err != nil {
		return nil, err
	}
	l.agents = newAgents(config, l.Coordinator, l.loop, l.log, l.Handle, l.hear)
	l.injector = newInjector(config, l.Coordinator, l.loop, l.agents)
	l.monitor = newMonitor(config, l.Coordinator.Job, l.agents, l.log)
	return l, nil
}

// Connect gives the launch the agent of one of its hosts.
func (l *Launch) Connect(host int, c Connection) { l.agents.connect(l.agents.list[host], c) }

// CommandEnded says that the command of a host's agent has ended with a status. If that is too
// soon for the launch to start, explain says why.
func (l *Launch) CommandEnded(host, status int, explain func() coordinator.Failure) {
	h := l.agents.list[host]
	if h.commandEnded, h.status = true, status; h.view.State == coordinator.HostStarting {
		l.Handle(explain())
	}
	l.agents.reportEnd(h)
}

// LogLine passes on what an agent's command has said on standard error.
func (l *Launch) LogLine(host int, line remote.Line) {
	h, level := l.agents.list[host], zerolog.DebugLevel
	if line.Complaint && h.view.Running() && l.Coordinator.Failure() == nil {
		level = zerolog.WarnLevel
	}
	l.log.WithLevel(level).Str("host", h.Name).Msgf("host %s: %s", h.Name, line.Text)
}

// Watch is for each tick of the loop.
func (l *Launch) Watch(now time.Duration) { l.agents.watch(now) }

// Step is for each step of the loop, and returns when the next is due.
func (l *Launch) Step() (wake time.Duration) {
	if l.agents.mayBeSetUp() {
		l.agents.setUp(l.files.layOutTrace(l.agents.list), l.injector.orders)
		l.Handle(coordinator.Started{})
		if !l.config.Options.NoInput {
			go l.input.forward(l.owner.Input, l.agents.of(0).outbox, l.owner.Over)
		}
	}
	return l.advance()
}

// Handle gives the coordinator an event.
func (l *Launch) Handle(event coordinator.Event) {
	for _, effect := range l.Coordinator.Handle(l.loop.Now(), event) {
		l.apply(effect)
	}
}

// advance repeats itself because an effect may lead to an event.
func (l *Launch) advance() (wake time.Duration) {
	for {
		effects, wake := l.Coordinator.Advance(l.loop.Now())
		if effects == nil {
			return wake
		}
		for _, effect := range effects {
			l.apply(effect)
		}
	}
}

// SendService passes a reply of the task scheduler to a rank.
func (l *Launch) SendService(rank int, message []byte) {
	l.agents.sendToRank(rank-l.config.FirstRank, control.ToRank{Service: message})
}

// hear takes the parts of a running agent's message that are not for the coordinator.
func (l *Launch) hear(h *host, m link.FromAgent) {
	switch {
	case m.Rank != nil:
		l.hearRank(h, m.Rank)
	case m.Fired != nil:
		l.injector.markFired(m.Fired)
	case m.Output != nil:
		credit := link.Credit{Stream: m.Output.Stream, Bytes: len(m.Output.Data)}
		m.Output.Rank += l.config.FirstRank
		l.owner.Output(*m.Output, func() { h.outbox.Send(link.ToAgent{Credit: &credit}) })
	case m.InputCredit > 0:
		l.input.credit()
	case m.Signalled != 0 && l.owner.Signalled != nil:
		l.owner.Signalled(h.view.Index)
	}
}

func (l *Launch) hearRank(h *host, relayed *coordinator.Relayed) {
	l.monitor.hear(relayed)
	switch m := relayed.Message; {
	case m.Event != nil:
		l.files.recordEvent(relayed.Rank, *m.Event, l.log)
		if m.Event.Checkpoint != nil {
			l.Handle(coordinator.SavesOnTerm(l.files.checkpoints.SavesOnTerm()))
		}
	case m.Service != nil:
		if err := l.owner.Scheduler.Receive(l.config.FirstRank+relayed.Rank, m.Service); err != nil {
			abort := &coordinator.Relayed{Rank: relayed.Rank, Message: control.FromRank{Abort: &control.Abort{Cause: err.Error()}}}
			l.Handle(coordinator.Heard{Host: h.view.Index, Report: coordinator.Report{Rank: abort}})
		}
	}
}

func (l *Launch) apply(effect coordinator.Effect) {
	switch e := effect.(type) {
	case coordinator.Send:
		l.agents.send(e.Hosts, e.Order)
	case coordinator.Log:
		writeLog(l.log, e)
	case coordinator.Entered:
		l.entered(e.Stage)
	case coordinator.Plain:
		l.injector.arm(l.files.spawnedAt)
	case coordinator.Died:
		if e.Crash {
			l.files.timeline.Crash(e.Rank, time.Now(), e.Cause)
		}
		l.owner.Scheduler.Crashed(scheduler.Death{Rank: l.config.FirstRank + e.Rank, Cause: e.Cause, Blameless: e.Blameless, TaskRecord: e.TaskRecord})
	case coordinator.Disconnect:
		l.agents.list[e.Host].Cancel()
	case coordinator.Dump:
		l.monitor.dump(e.Query, l.owner.Scheduler.Running(), l.owner.AwaitsReader != nil && l.owner.AwaitsReader())
	case coordinator.AskTermGrace:
		go func() {
			grace := l.config.TermGrace()
			l.loop.Post(func() { l.Handle(coordinator.TermGrace(grace)) })
		}()
	}
	l.owner.Observe(effect)
}

func (l *Launch) entered(stage coordinator.Stage) {
	switch stage { //nolint:exhaustive // the others need nothing of the shell
	case coordinator.Spawned:
		l.files.spawnedAt = time.Now()
	case coordinator.Listening:
		l.agents.sendDirectories()
	case coordinator.Joined:
		l.files.startedAt = time.Now()
		l.files.timeline.Start(l.files.startedAt)
		l.injector.arm(l.files.startedAt)
	}
}

// CheckWritten fails the launch for a file that could not be written.
func (l *Launch) CheckWritten(err error) {
	if err != nil && l.Coordinator.Failure() != nil {
		l.log.Error().Msg(err.Error())
	} else if err != nil {
		l.Handle(coordinator.Failure{Status: coordinator.StatusFailed, Message: err.Error()})
	}
}

// StatusLine is empty while there is nothing to show.
func (l *Launch) StatusLine() string { return l.monitor.statusLine(l.owner.Scheduler.Status()) }

// Checkpoints holds what the ranks have said of their saves.
func (l *Launch) Checkpoints() *report.CheckpointLog { return &l.files.checkpoints }

// LogUnfired warns of the orders of --kill that were not carried out.
func (l *Launch) LogUnfired() { l.injector.logUnfired(l.log) }

// WriteFiles writes the trace, and then the report by the given function, of a launch that has
// concluded. Their failure is part of its status.
func (l *Launch) WriteFiles(writeReport func(*report.Report) error) {
	l.files.warnOfUnsavedSteps(l.log)
	end := time.Now()
	l.CheckWritten(l.files.writeTrace(end))
	l.CheckWritten(writeReport(l.files.newReport(l.monitor, end)))
	l.advance()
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
