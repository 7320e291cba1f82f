// Package job is the launcher proper. It starts an agent on each host, leads the
// ranks through start and end, decides what each death means, and tells the user.
// It never sees a token or a program's message.
package job

import (
	"cmp"
	"os"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

// The exit statuses that are ftrun's own.
const (
	StatusFailed  = 1
	StatusUsage   = 2
	StatusTimeout = 124
	// statusSignal plus a signal's number stands for death by that signal.
	statusSignal = 128
)

// Config is a command line that has been checked.
type Config struct {
	// Began is when ftrun started. Timeout and the report count from it.
	Began time.Time
	// Args, Env, Path, Dir and LaunchDir are those of [link.Setup].
	Args, Env            []string
	Path, Dir, LaunchDir string

	Placement hosts.Placement
	Starter   remote.Starter
	Net       string
	Cluster

	Detector control.Detector
	Kills    []kill.Spec
	Seed     uint64
	// ShowSeed is set when the user chose no seed and the job needs one.
	ShowSeed bool
	// A zero Timeout is none.
	HangTimeout, Timeout time.Duration
	Grace                Grace
	Habits               link.Habits

	PIDFile, ReportFile, TraceFile string
	OutputDir                      string
	TagOutput, StatusLine          bool
	JSONLog, Verbose               bool
	// Warnings are about the command line.
	Warnings []string
}

// A job's state belongs to the goroutine in run. Others post functions to it.
type job struct {
	Config
	console *console.Console
	log     zerolog.Logger
	files   files
	posted  chan func()
	clock   *watch.Clock

	hosts  []*host
	routes *remote.Routes
	input  chan struct{}

	ranks []*rank
	// stage is what every live rank has reached, and behind counts those that
	// have yet to reach each stage.
	stage     stage
	behind    [stages]int
	startedAt time.Time
	// results lets ranks with the same result share one copy.
	results map[string]string
	// queries counts the Query messages sent.
	queries uint64

	scheduler *scheduler.Scheduler
	library   library
	deaths    deaths
	kills     kills
	links     links
	dump      *dump
	suspend   *suspension
	ending    ending

	terminations terminations
}

// Run runs a job to its end and returns the status to exit with. An error is a
// file that cannot be written, found before anything has started.
func Run(config Config) (int, error) {
	size := len(config.Placement.HostOf)
	j := &job{
		Config:  config,
		posted:  make(chan func(), 1024),
		clock:   watch.NewClock(watch.Interval(config.HangTimeout)),
		input:   make(chan struct{}, link.WindowBytes/link.ChunkBytes),
		results: map[string]string{},
		deaths:  deaths{alive: size},
		kills:   newKills(config.Kills, size, config.Seed),
		links:   links{broken: map[brokenLink]linkReport{}},
	}
	j.terminations = terminations{hosts: map[*host]bool{}, postponed: map[*host][]func(){}}
	j.scheduler = j.newScheduler()
	var err error
	if j.files, err = claimFiles(config); err != nil {
		return 0, err
	}
	j.console, err = console.New(os.Stdout, os.Stderr, console.Options{
		Ranks: size, Tag: config.TagOutput, Dir: config.OutputDir, Status: config.StatusLine,
	})
	if err != nil {
		return 0, err
	}
	j.log = console.NewLogger(j.console, config.JSONLog, config.Verbose)
	for _, h := range config.Placement.Hosts {
		j.hosts = append(j.hosts, &host{Host: h, index: len(j.hosts)})
	}
	for number, index := range config.Placement.HostOf {
		r := &rank{number: number, host: j.hosts[index]}
		j.ranks, r.host.ranks = append(j.ranks, r), append(r.host.ranks, r)
	}
	for s := range j.behind {
		j.behind[s] = size
	}
	return j.run(), nil
}

func (j *job) run() int {
	j.catchSignals()
	for _, warning := range j.Warnings {
		j.log.Warn().Msg(warning)
	}
	if j.ShowSeed {
		j.log.Info().Uint64("seed", j.Seed).Msgf("random choices follow --seed %d", j.Seed)
	}
	if j.Timeout > 0 {
		j.after(time.Until(j.Began.Add(j.Timeout)), j.timeOut)
	}
	j.files.pids.Remove()
	j.startHosts()
	ticks := time.Tick(watch.Interval(j.HangTimeout))
	for j.progress(); !j.ending.over; j.progress() {
		select {
		case do := <-j.posted:
			do()
			// Taking all that waits turns a burst of crashes into one message.
			for range len(j.posted) {
				(<-j.posted)()
			}
		case err := <-j.console.Failed():
			j.outputFailed(err)
		case <-ticks:
			now := j.clock.Tick()
			j.watchHosts(now)
			j.watchLinks(now)
			j.showStatus()
		}
	}
	j.awaitCommands()
	return j.ending.status()
}

// progress takes the steps that the latest events allow.
func (j *job) progress() {
	j.publishCrashes()
	if j.suspend != nil {
		j.stopWhenSuspended()
		return
	}
	if j.ending.failure == nil {
		j.setUpHosts()
		j.judgeDeaths()
	}
	for j.mayAdvance() && j.routes != nil && j.stage < returned && j.behind[j.stage+1] == 0 {
		// Ranks hear of every crash that let the job enter a stage before they hear of that.
		j.publishNow()
		j.stage++
		j.enter(j.stage)
	}
	j.fenceWhenConfirmed()
	j.dumpWhenAnswered()
	j.concludeWhenDone()
}

// mayAdvance lets ranks that catch SIGTERM finish, but starts no job that has failed.
func (j *job) mayAdvance() bool {
	return j.ending.failure == nil || j.deaths.gone < len(j.ranks) && (j.ending.cancelled || j.stage == joined)
}

// after runs do in the job's goroutine, once the delay has passed.
func (j *job) after(delay time.Duration, do func()) {
	time.AfterFunc(delay, func() { j.posted <- do })
}

// when runs do in the job's goroutine, once the channels have closed.
func (j *job) when(do func(), channels ...<-chan struct{}) {
	go func() {
		for _, channel := range channels {
			<-channel
		}
		j.posted <- do
	}()
}

// broadcast sends a message to every agent that has had its Setup.
func (j *job) broadcast(m link.ToAgent) {
	encoded := link.Encode(m)
	for _, h := range j.hosts {
		if h.state == hostRunning {
			h.outbox.SendEncoded(encoded)
		}
	}
}

// query asks every rank for a Status that answers with the number returned.
func (j *job) query() uint64 {
	j.queries++
	j.broadcast(link.ToAgent{Ranks: &control.ToRank{Query: j.queries}})
	return j.queries
}

// lease is long enough for a round trip through ssh on a busy host.
func (j *job) lease() time.Duration { return max(j.HangTimeout, 2*time.Second) }

// failureStatus keeps a failure from looking like success to a shell.
func failureStatus(status int) int { return cmp.Or(status&0xff, StatusFailed) }
