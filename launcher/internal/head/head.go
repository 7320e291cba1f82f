// Package head is the shell around package series: what a member does while it coordinates a
// job that has a directory. It takes the other members' connections, runs the launches, and
// writes the journal.
package head

import (
	"context"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

// foundersLeases is how long the first launch waits for its hosts. One that cannot connect says
// so sooner, and the ftrun that has started them then ends the job, if it is still there.
const foundersLeases = 4

// A Head coordinates for one epoch. Its state belongs to its loop.
type Head struct {
	// ctx ends when the member has no more use for the head.
	ctx    context.Context
	job    *jobfiles.Job
	config job.Config
	timing jobdir.Timing
	epoch  jobdir.Epoch
	host   string
	done   func(jobdir.Outcome)

	loop     *job.Loop
	log      zerolog.Logger
	recorder *recorder
	status   *statusWriter
	// rankFiles writes those of --output-dir, and is nil without that.
	rankFiles *console.Console
	pids      *report.File

	series *series.Series
	// events holds what the series has yet to hear, and seriesWake is when it is due without any.
	events     []series.Event
	seriesWake time.Duration
	// peers holds the connected members, and known also those of which the series may still think so.
	peers, known map[series.HostID]*peer
	admitted     series.HostID
	farm         *farm
	// draining holds the ranks of the hosts that are to end their tasks.
	draining map[series.HostID][]int

	// until is when this head's own lease ends, and whenLeased waits for a renewal.
	until      time.Duration
	whenLeased func()
	// handled holds the names of the users' requests so far.
	handled           map[string]bool
	stopping, closing bool
}

// Options are what a Head gets from its member.
type Options struct {
	Job    *jobfiles.Job
	Config job.Config
	// View is the one in which the member first leads, and Clock that of its times.
	View  jobdir.View
	Clock func() time.Duration
	// Done is called, from some goroutine, when the job has ended or another host is to go on with it.
	Done func(jobdir.Outcome)
}

// Start returns a head that works until ctx ends. It then closes all its connections.
func Start(ctx context.Context, o Options) *Head {
	h := &Head{
		ctx: ctx, job: o.Job, config: o.Config, timing: o.Job.Timing(), epoch: o.View.Epoch, host: o.View.Claim.Host, done: o.Done,
		loop: job.NewLoop(o.Config.HangTimeout, o.Clock), peers: map[series.HostID]*peer{}, known: map[series.HostID]*peer{},
		farm: &farm{}, draining: map[series.HostID][]int{}, handled: map[string]bool{},
	}
	h.Update(o.View)
	go h.run(o.View.From)
	return h
}

func (h *Head) run(from time.Duration) {
	journal, history, err := jobdir.OpenJournal(h.job.State, h.epoch)
	if err != nil {
		h.done(jobdir.Outcome{Released: true, Trouble: h.explain(err)})
		return
	}
	h.recorder = newRecorder(h.ctx, journal, history, func(error) { h.loop.Post(func() { h.tell(series.Broken{}) }) })
	h.log = console.NewLogger(h.recorder, h.config.JSONLog, h.config.Verbose)
	h.status = newStatusWriter(h.ctx, h.job)
	h.prepareFiles()
	now := h.loop.Now().Elapsed
	h.series = series.New(series.Config{
		From: from, Expiry: h.timing.Expiry, Launches: len(history.Launches), Respawns: history.Respawns(), RespawnLimit: h.config.Respawn,
		Founders: h.job.Founders, FoundersBy: now + foundersLeases*h.timing.Lease, DrainLimit: h.config.Grace.Leftovers, SaveLimit: h.config.Grace.Saving,
	}, now)
	if end := history.End; end != nil {
		// The last coordinator died just before it could say so.
		h.close(end)
	}
	context.AfterFunc(h.ctx, func() { h.loop.Post(func() {}) })
	h.loop.Run(h.tick, func() (time.Duration, bool) { return h.step(), h.ctx.Err() != nil })
	for _, p := range h.peers {
		h.drop(p)
	}
	if h.farm.scheduler != nil {
		h.farm.scheduler.Interrupt()
	}
}

func (h *Head) prepareFiles() {
	h.pids = h.claim("--pid-file", h.config.PIDFile)
	if h.claim("--trace", h.config.TraceFile) == nil {
		h.config.TraceFile = ""
	}
	if h.config.OutputDir != "" {
		// With no ranks it empties no file, and fails only if it cannot make the directory.
		var err error
		h.rankFiles, err = console.New(os.Stdout, os.Stderr, console.Options{Dir: h.config.OutputDir, Notify: func() { h.loop.Post(h.checkRankFiles) }})
		if err != nil {
			h.log.Warn().Msgf("on host %s, %v; the ranks' output goes to the job's own", h.host, err)
		}
	}
}

func (h *Head) checkRankFiles() {
	select {
	case err := <-h.rankFiles.Failed():
		for _, one := range h.farm.launches {
			one.Handle(job.OutputFailure(err))
		}
	default:
	}
}

// Update takes the result of a renewal. It is safe from any goroutine, and never waits: the
// renewals must go on while the head reads a long journal.
func (h *Head) Update(view jobdir.View) {
	go h.loop.Post(func() {
		h.until = max(h.until, view.Until)
		for _, one := range h.farm.live() {
			one.Handle(coordinator.LeaseUntil(h.until))
		}
		for _, r := range view.Requests {
			if !h.handled[r.Name] {
				h.handled[r.Name] = true
				h.obey(r)
			}
		}
	})
}

// obey leaves a request to stop in the directory, where a successor finds it too.
func (h *Head) obey(r jobdir.Request) {
	switch signal := os.Signal(r.Signal); {
	case slices.Contains(control.EndSignals, signal):
		h.stopping = true
		h.tell(series.Stopped{Signal: r.Signal})
	case slices.Contains(control.WarningSignals, signal) || signal == syscall.SIGQUIT:
		for _, one := range h.farm.live() {
			one.Handle(coordinator.Signalled{Signal: r.Signal})
		}
		go func() { _ = h.job.State.Remove(r.Name) }()
	}
}

func (h *Head) leased() bool { return h.loop.Now().Elapsed < h.until }

func (h *Head) tell(event series.Event) { h.events = append(h.events, event) }

func (h *Head) tick(now time.Duration) {
	h.watchPeers(now)
	for _, one := range h.farm.live() {
		one.Watch(now)
	}
	// Roles change with time alone.
	h.seriesWake = 0
	h.showStatus()
}

// step goes on until neither the launches nor the series have news for the other.
func (h *Head) step() (wake time.Duration) {
	for wake = coordinator.Never; !h.closing && h.ctx.Err() == nil; {
		wake = h.stepLaunches()
		var event series.Event
		if len(h.events) > 0 {
			event, h.events = h.events[0], h.events[1:]
		}
		var effects []series.Effect
		if now := h.loop.Now().Elapsed; event != nil || now >= h.seriesWake {
			effects, h.seriesWake = h.series.Handle(now, event)
		}
		for _, effect := range effects {
			h.apply(effect)
		}
		if gone, ok := event.(series.Disconnected); ok {
			delete(h.known, gone.Host)
		}
		if h.whenLeased != nil && h.leased() {
			h.whenLeased()
		}
		if wake = min(wake, h.seriesWake); event == nil && effects == nil {
			break
		}
		if len(h.events) == 0 {
			h.showStatus()
		}
	}
	if h.closing {
		return coordinator.Never
	}
	return wake
}

func (h *Head) stepLaunches() (wake time.Duration) {
	wake = coordinator.Never
	for _, one := range h.farm.launches {
		if !one.ended {
			wake = min(wake, one.Step())
			h.review(one)
		}
	}
	for host, ranks := range h.draining {
		if !h.farm.scheduler.Busy(ranks) {
			delete(h.draining, host)
			h.tell(series.Drained{Host: host})
		}
	}
	return wake
}

func (h *Head) apply(effect series.Effect) {
	switch e := effect.(type) {
	case series.Start:
		if err := h.start(e); err != nil {
			h.closing = true
			h.done(jobdir.Outcome{Trouble: "host " + h.host + " cannot start a launch: " + err.Error()})
		}
	case series.AskToSave:
		h.farm.launch(e.Launch).Handle(coordinator.SaveAndStop{})
	case series.Signal:
		if one := h.farm.launch(e.Launch); !one.concluded {
			one.Handle(coordinator.Signalled{Signal: e.Signal})
		}
	case series.Cancel:
		// One that has concluded keeps its outcome, which the series has yet to hear.
		if one := h.farm.launch(e.Launch); !one.concluded {
			one.Handle(coordinator.Failure{Message: notNeeded, Quiet: true})
		}
	case series.Drain:
		h.drain(e.Host)
	case series.Terminate:
		h.sendTo(e.Host, link.ToMember{Terminate: true})
	case series.Dismiss:
		h.sendTo(e.Host, link.ToMember{Dismiss: e.Cause})
	case series.Log:
		h.log.Info().Msg(e.Text)
	case series.Finish:
		h.finish(e)
	case series.Resign:
		h.interruptFarm()
		h.close(nil)
	}
}
