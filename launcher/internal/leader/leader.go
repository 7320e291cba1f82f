// Package leader is the shell around package series: what a member does while it coordinates a
// job that has a directory. It takes the other members' connections, runs the launches, and
// writes the journal.
package leader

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

// A Leader coordinates for one epoch. Its state belongs to its loop.
type Leader struct {
	// ctx ends when the member has no more use for the leader.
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

	// until is when this leader's own lease ends, and whenLeased waits for a renewal.
	until      time.Duration
	whenLeased func()
	// handled holds the names of the users' requests so far.
	handled           map[string]bool
	stopping, closing bool
}

// Options are what a Leader gets from its member.
type Options struct {
	Job    *jobfiles.Job
	Config job.Config
	// View is the one in which the member first leads, and Clock that of its times.
	View  jobdir.View
	Clock func() time.Duration
	// Done is called, from some goroutine, when the job has ended or another host is to go on with it.
	Done func(jobdir.Outcome)
}

// Start returns a leader that works until ctx ends. It then closes all its connections.
func Start(ctx context.Context, o Options) *Leader {
	l := &Leader{
		ctx: ctx, job: o.Job, config: o.Config, timing: o.Job.Timing(), epoch: o.View.Epoch, host: o.View.Claim.Host, done: o.Done,
		loop: job.NewLoop(o.Config.HangTimeout, o.Clock), peers: map[series.HostID]*peer{}, known: map[series.HostID]*peer{},
		farm: &farm{}, draining: map[series.HostID][]int{}, handled: map[string]bool{},
	}
	l.Update(o.View)
	go l.run(o.View.From)
	return l
}

func (l *Leader) run(from time.Duration) {
	journal, history, err := jobdir.OpenJournal(l.job.Dir, l.epoch)
	if err != nil {
		l.done(jobdir.Outcome{Released: true, Trouble: l.explain(err)})
		return
	}
	l.recorder = newRecorder(l.ctx, journal, history, func(error) { l.loop.Post(func() { l.tell(series.Broken{}) }) })
	l.log = console.NewLogger(l.recorder, l.config.JSONLog, l.config.Verbose)
	l.status = newStatusWriter(l.ctx, l.job)
	l.prepareFiles()
	now := l.loop.Now().Elapsed
	l.series = series.New(series.Config{
		From: from, Expiry: l.timing.Expiry, Launches: len(history.Launches), Respawns: history.Respawns(), RespawnLimit: l.config.Respawn,
		Founders: l.job.Founders, FoundersBy: now + 2*l.timing.Lease, DrainLimit: l.config.Grace.Leftovers, SaveLimit: l.config.Grace.Saving,
	}, now)
	if end := history.End; end != nil {
		// The last coordinator died just before it could say so.
		l.close(end)
	}
	context.AfterFunc(l.ctx, func() { l.loop.Post(func() {}) })
	l.loop.Run(l.tick, func() (time.Duration, bool) { return l.step(), l.ctx.Err() != nil })
	for _, p := range l.peers {
		l.drop(p)
	}
	if l.farm.scheduler != nil {
		l.farm.scheduler.Interrupt()
	}
}

func (l *Leader) prepareFiles() {
	l.pids = l.claim("--pid-file", l.config.PIDFile)
	if l.claim("--trace", l.config.TraceFile) == nil {
		l.config.TraceFile = ""
	}
	if l.config.OutputDir != "" {
		// With no ranks it empties no file, and fails only if it cannot make the directory.
		var err error
		l.rankFiles, err = console.New(os.Stdout, os.Stderr, console.Options{Dir: l.config.OutputDir, Notify: func() { l.loop.Post(l.checkRankFiles) }})
		if err != nil {
			l.log.Warn().Msgf("on host %s, %v; the ranks' output goes to the job's own", l.host, err)
		}
	}
}

func (l *Leader) checkRankFiles() {
	select {
	case err := <-l.rankFiles.Failed():
		for _, one := range l.farm.launches {
			one.Handle(job.OutputFailure(err))
		}
	default:
	}
}

// Update takes the result of a renewal. It is safe from any goroutine.
func (l *Leader) Update(view jobdir.View) {
	l.loop.Post(func() {
		l.until = view.Until
		for _, one := range l.farm.live() {
			one.Handle(coordinator.LeaseUntil(l.until))
		}
		for _, r := range view.Requests {
			if !l.handled[r.Name] {
				l.handled[r.Name] = true
				l.obey(r)
			}
		}
	})
}

// obey leaves a request to stop in the directory, where a successor finds it too.
func (l *Leader) obey(r jobdir.Request) {
	switch signal := os.Signal(r.Signal); {
	case slices.Contains(control.EndSignals, signal):
		l.stopping = true
		l.tell(series.Stopped{Signal: r.Signal})
	case slices.Contains(control.WarningSignals, signal) || signal == syscall.SIGQUIT:
		for _, one := range l.farm.live() {
			one.Handle(coordinator.Signalled{Signal: r.Signal})
		}
		go func() { _ = l.job.Dir.Remove(r.Name) }()
	}
}

func (l *Leader) tell(event series.Event) { l.events = append(l.events, event) }

func (l *Leader) tick(now time.Duration) {
	l.watchPeers(now)
	for _, one := range l.farm.live() {
		one.Watch(now)
	}
	l.showStatus()
}

// step goes on until neither the launches nor the series have news for the other.
func (l *Leader) step() (wake time.Duration) {
	for wake = coordinator.Never; !l.closing && l.ctx.Err() == nil; {
		wake = l.stepLaunches()
		var event series.Event
		if len(l.events) > 0 {
			event, l.events = l.events[0], l.events[1:]
		}
		var effects []series.Effect
		if now := l.loop.Now().Elapsed; event != nil || now >= l.seriesWake {
			effects, l.seriesWake = l.series.Handle(now, event)
		}
		for _, effect := range effects {
			l.apply(effect)
		}
		if gone, ok := event.(series.Disconnected); ok {
			delete(l.known, gone.Host)
		}
		if l.whenLeased != nil && l.loop.Now().Elapsed < l.until {
			l.whenLeased()
		}
		if wake = min(wake, l.seriesWake); event == nil && effects == nil {
			break
		}
		if len(l.events) == 0 {
			l.showStatus()
		}
	}
	if l.closing {
		return coordinator.Never
	}
	return wake
}

func (l *Leader) stepLaunches() (wake time.Duration) {
	wake = coordinator.Never
	for _, one := range l.farm.launches {
		if !one.ended {
			wake = min(wake, one.Step())
			l.review(one)
		}
	}
	for host, ranks := range l.draining {
		if !l.farm.scheduler.Busy(ranks) {
			delete(l.draining, host)
			l.tell(series.Drained{Host: host})
		}
	}
	return wake
}

func (l *Leader) apply(effect series.Effect) {
	switch e := effect.(type) {
	case series.Start:
		if err := l.start(e); err != nil {
			l.closing = true
			l.done(jobdir.Outcome{Trouble: "host " + l.host + " cannot start a launch: " + err.Error()})
		}
	case series.AskToSave:
		l.farm.launch(e.Launch).Handle(coordinator.SaveAndStop{})
	case series.Signal:
		l.farm.launch(e.Launch).Handle(coordinator.Signalled{Signal: e.Signal})
	case series.Cancel:
		l.farm.launch(e.Launch).Handle(coordinator.Failure{Message: notNeeded, Quiet: true})
	case series.Drain:
		l.drain(e.Host)
	case series.Terminate:
		l.sendTo(e.Host, link.ToMember{Terminate: true})
	case series.Dismiss:
		l.sendTo(e.Host, link.ToMember{Dismiss: e.Cause})
	case series.Log:
		l.log.Info().Msg(e.Text)
	case series.Finish:
		l.finish(e)
	case series.Resign:
		l.interruptFarm()
		l.close(nil)
	}
}
