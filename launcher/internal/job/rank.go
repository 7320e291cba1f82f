package job

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// A stage is how far a rank has come. The job enters one when every rank that
// has not crashed has reached it.
type stage int

const (
	unborn stage = iota
	spawned
	greeted
	listening
	joined
	returned
	stages
)

type rank struct {
	number int
	host   *host
	pid    int
	port   uint16
	stage  stage
	// gone is true once the rank has ended in any way.
	gone, crashed, fenced bool
	// withdrawn says that the job no longer waits for the rank to reach a stage.
	withdrawn bool
	outcome   *control.Returned
	// end is the agent's account of the rank's end. It is nil on a lost host.
	end *link.Ended

	status control.Status
	// statusAt is on the agent's clock, and heardAt on the launcher's.
	statusAt time.Duration
	heardAt  time.Time
	// rate is messages sent a second, between the last two statuses.
	rate     float64
	answered uint64
}

// name says where a rank is, unless the whole job is here.
func (j *job) name(r *rank) string {
	if len(j.hosts) == 1 && r.host.Via == hosts.Direct {
		return fmt.Sprintf("rank %d", r.number)
	}
	return fmt.Sprintf("rank %d on %s", r.number, r.host.Name)
}

func (j *job) advance(r *rank, to stage) {
	for !r.withdrawn && r.stage < to {
		r.stage++
		j.behind[r.stage]--
	}
}

func (j *job) hearRank(r *rank, relayed *link.Relayed) {
	switch m := relayed.Message; {
	case m.Hello != nil:
		r.heardAt = time.Now()
		j.advance(r, greeted)
		if !j.library.used {
			j.library.used = true
			j.broadcast(link.ToAgent{Library: true})
		}
	case m.Listening != 0:
		r.port = m.Listening
		j.advance(r, listening)
	case m.Joined:
		j.advance(r, joined)
	case m.Status != nil:
		r.update(*m.Status, relayed.Uptime)
	case m.LinkDown != nil:
		j.linkDown(r, *m.LinkDown)
	case m.Event != nil:
		j.recordEvent(r, *m.Event)
	case m.Service != nil:
		if err := j.scheduler.Receive(r.number, m.Service); err != nil {
			j.aborted(r, failureStatus(1), err.Error(), "")
		}
	case m.Returned != nil:
		if shared, ok := j.results[m.Returned.Result]; ok {
			m.Returned.Result = shared
		}
		j.results[m.Returned.Result] = m.Returned.Result
		r.outcome, r.status, r.rate = m.Returned, m.Returned.Status, 0
		j.advance(r, returned)
	case m.Abort != nil:
		j.aborted(r, failureStatus(m.Abort.Status), m.Abort.Cause, m.Abort.Stack)
	}
}

func (r *rank) update(status control.Status, at time.Duration) {
	r.answered, r.heardAt = max(r.answered, status.Answers), time.Now()
	if r.outcome != nil {
		return
	}
	if r.statusAt != 0 && at > r.statusAt && status.Sent >= r.status.Sent {
		r.rate = float64(status.Sent-r.status.Sent) / (at - r.statusAt).Seconds()
	}
	r.status, r.statusAt = status, at
}

func (j *job) enter(s stage) {
	switch s {
	case spawned:
		j.log.Debug().Msg("all ranks have started")
		j.writePIDs()
		j.library.spawnedAt, j.library.spawnedWatched = time.Now(), j.clock.Now()
	case listening:
		j.sendDirectories()
	case joined:
		j.log.Debug().Msg("all ranks have joined")
		j.startedAt = time.Now()
		j.files.timeline.Start(j.startedAt)
		j.broadcast(link.ToAgent{Ranks: &control.ToRank{Start: true}})
		j.armKills(j.startedAt)
	case returned:
		j.log.Debug().Msg("all ranks have returned")
		j.broadcast(link.ToAgent{Ranks: &control.ToRank{Exit: true}})
	}
}

func (j *job) sendDirectories() {
	var all control.Directory
	for _, r := range j.ranks {
		all.Add(r.host.index, r.port)
	}
	for _, from := range j.hosts {
		directory := control.Directory{Ranks: all.Ranks}
		for _, to := range j.hosts {
			directory.Hosts = append(directory.Hosts, control.Host{Name: to.Name, Addresses: j.routes.Addresses(from.index, to.index)})
		}
		from.outbox.Send(link.ToAgent{Ranks: &control.ToRank{Directory: &directory}})
	}
}

// result returns the lowest survivor's result, or else one from a rank that
// crashed after it had returned.
func (j *job) result() (text string, set bool) {
	for _, r := range j.ranks {
		if r.outcome == nil || !r.outcome.HasResult {
			continue
		}
		if !r.crashed {
			return r.outcome.Result, true
		}
		if !set {
			text, set = r.outcome.Result, true
		}
	}
	return text, set
}
