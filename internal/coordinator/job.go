package coordinator

import (
	"fmt"
	"log/slog"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// A Stage is how far a rank has come. The job enters one when every rank that has
// not crashed has reached it.
type Stage int

// The stages, in order. Package control shows the messages that lead to them.
const (
	Unstarted Stage = iota
	Spawned
	Greeted
	Listening
	Joined
	Returned
)

// A Rank is what the coordinator knows of one.
type Rank struct {
	Number int
	Host   *Host
	PID    int
	Stage  Stage
	// Gone is true once the rank has ended in any way.
	Gone, Crashed bool
	Outcome       *control.Returned

	port     uint16
	answered uint64
	fenced   bool
	// faulted says that the rank died of one of the faults.
	faulted bool
	// foreign says that its program is in another language than Go.
	foreign bool
	// foreignFault is the signal that ended it, if that would be a bug in such a program.
	foreignFault syscall.Signal
	// withdrawn says that the job no longer waits for the rank to reach a stage.
	withdrawn bool
	// killedWith names the rank's own processes, which its agent killed after it.
	killedWith []string
}

// OwesAnswer reports whether the rank could answer a Query, and has not.
func (r *Rank) OwesAnswer(query uint64) bool {
	return !r.Gone && r.Stage >= Greeted && r.answered < query
}

// A HostState is how far a host has come.
type HostState int

// The states. The last two are final.
const (
	HostStarting HostState = iota
	HostRunning
	HostDone
	HostLost
)

// A Host is what the coordinator knows of one.
type Host struct {
	HostConfig
	Index int
	Ranks []*Rank
	State HostState

	// renewed is the watched time at which the host's lease was last extended.
	renewed time.Duration
	// unanswered is its latest Ping, if the coordinator's own lease did not allow an answer.
	unanswered *Ping
	// trouble says why the host is about to be lost, where more is known than silence.
	trouble string
	// unlinked says that the agent has looked for the library and not found it.
	unlinked bool
	// signal is set if the agent got a signal to end.
	signal *hostSignal
}

// Running reports whether the host's agent takes orders.
func (h *Host) Running() bool { return h.State == HostRunning }

// A Job is the ranks and hosts, and the stage that they have reached together.
type Job struct {
	Config
	Ranks []*Rank
	Hosts []*Host
	// Started is true once all agents have been set up.
	Started bool
	Stage   Stage
	// Behind counts the live ranks that have yet to reach each stage.
	Behind  [Returned + 1]int
	Crashes []Crash
	// LibraryUsed is proof that the program uses the library, and LibraryLinked a
	// strong hint.
	LibraryUsed, LibraryLinked bool
	// Resizable says that the ranks' library knows the order to save and stop.
	Resizable bool

	step *step
	// oldLibrary says that firstGreeted has one from before control.TreeVersion.
	firstGreeted *Rank
	oldLibrary   bool
	// foreign says that some rank is not in Go.
	foreign bool
	// spawnedAt is the watched time at which the job entered Spawned.
	spawnedAt time.Duration
	// gone counts the ranks that have ended in any way.
	gone int
	// news holds the ranks whose end the others have yet to hear of, and newsAt is the
	// earliest time for telling them.
	news   []int
	newsAt time.Duration
	// stop is the last signal that was sent to end the ranks.
	stop    syscall.Signal
	queries uint64
	// results lets ranks with the same result share one copy.
	results map[string]string
}

func newJob(config Config, s *step) *Job {
	j := &Job{Config: config, step: s, results: map[string]string{}}
	for index, h := range config.Hosts {
		j.Hosts = append(j.Hosts, &Host{HostConfig: h, Index: index})
	}
	for number, index := range config.HostOf {
		r := &Rank{Number: number, Host: j.Hosts[index]}
		j.Ranks, r.Host.Ranks = append(j.Ranks, r), append(r.Host.Ranks, r)
	}
	for stage := range j.Behind {
		j.Behind[stage] = len(j.Ranks)
	}
	return j
}

// Alive counts the ranks that have not crashed.
func (j *Job) Alive() int { return len(j.Ranks) - len(j.Crashes) }

// Directory lists every rank's host and port. It lacks the hosts' addresses.
func (j *Job) Directory() (d control.Directory) {
	for _, h := range j.Hosts {
		d.Hosts = append(d.Hosts, control.Host{Name: h.Name})
	}
	for _, r := range j.Ranks {
		d.Add(r.Host.Index, r.port)
	}
	return d
}

// Result returns the lowest survivor's result, or else one from a rank that
// crashed after it had returned.
func (j *Job) Result() (text string, set bool) {
	for _, r := range j.Ranks {
		if r.Outcome == nil || !r.Outcome.HasResult {
			continue
		}
		if !r.Crashed {
			return r.Outcome.Result, true
		}
		if !set {
			text, set = r.Outcome.Result, true
		}
	}
	return text, set
}

// name says where a rank is, unless the whole job is on the launcher's host.
func (j *Job) name(r *Rank) string {
	if len(j.Hosts) == 1 && !r.Host.Remote {
		return fmt.Sprintf("rank %d", r.Number)
	}
	return fmt.Sprintf("rank %d on %s", j.FirstRank+r.Number, r.Host.Name)
}

func (j *Job) send(h *Host, order Order) { j.step.emit(Send{[]int{h.Index}, order}) }

func (j *Job) broadcast(order Order) {
	var running []int
	for _, h := range j.Hosts {
		if h.Running() {
			running = append(running, h.Index)
		}
	}
	j.step.emit(Send{running, order})
}

// query asks every rank for a Status that answers with the number returned.
func (j *Job) query() uint64 {
	j.queries++
	j.broadcast(Order{Ranks: &control.ToRank{Query: j.queries}})
	return j.queries
}

func (j *Job) advance(r *Rank, to Stage) {
	for !r.withdrawn && r.Stage < to {
		r.Stage++
		j.Behind[r.Stage]--
	}
}

func (j *Job) setOutcome(r *Rank, outcome *control.Returned) {
	if shared, ok := j.results[outcome.Result]; ok {
		outcome.Result = shared
	}
	j.results[outcome.Result], r.Outcome = outcome.Result, outcome
	j.advance(r, Returned)
}

// withdraw stops waiting for a rank that is gone, and has the others told.
func (j *Job) withdraw(r *Rank) {
	for stage := r.Stage + 1; stage <= Returned; stage++ {
		j.Behind[stage]--
	}
	r.withdrawn = true
	j.news = append(j.news, r.Number)
}

func (j *Job) mayEnterNextStage() bool {
	return j.Started && j.Stage < Returned && j.Behind[j.Stage+1] == 0
}

func (j *Job) enterNextStage() {
	// Ranks hear of every crash that let the job enter a stage before they hear of that.
	j.publish()
	j.Stage++
	j.step.emit(Entered{j.Stage})
	switch j.Stage {
	case Spawned:
		j.step.log(slog.LevelDebug, "all ranks have started")
		j.spawnedAt = j.step.now.Watched
	case Joined:
		j.step.log(slog.LevelDebug, "all ranks have joined")
		j.broadcast(Order{Ranks: &control.ToRank{Start: true}})
	case Returned:
		j.step.log(slog.LevelDebug, "all ranks have returned")
		j.broadcast(Order{Ranks: &control.ToRank{Exit: true}})
	case Unstarted, Greeted, Listening:
	}
}

func (j *Job) publishSoon() {
	if j.news != nil && j.step.due(j.newsAt) {
		j.publish()
	}
}

// publish tells the ranks of crashes. Each message wakes every rank, so a burst of
// crashes gets fewer messages in a larger job.
func (j *Job) publish() {
	const pausePerRank = 100 * time.Microsecond
	if j.news != nil && j.Stage < Returned && j.Detector != control.FailureSensitive && j.stop != syscall.SIGKILL {
		j.broadcast(Order{Ranks: &control.ToRank{Crashed: j.news}})
		j.delayNews(min(time.Duration(len(j.Ranks))*pausePerRank, time.Second))
	}
	j.news = nil
}

func (j *Job) delayNews(pause time.Duration) { j.newsAt = max(j.newsAt, j.step.now.Elapsed+pause) }
