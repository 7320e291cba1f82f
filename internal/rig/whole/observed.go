package whole

import (
	"errors"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
)

// An observedRank is the observer of a simulated rank. What a dead one does counts for nothing.
type observedRank struct {
	*job
	rank      int
	w         *rank.World
	inProcess control.InProcess
	dead      bool
	passed    [points]int
	// stories holds the crashes that it has caught, in the job and in each team that it has joined.
	stories map[uint64][]string
	// runs holds the calls that the rank is inside, the innermost last.
	runs []*run
	// These are the signals that it has caught.
	signalled control.Caught
}

// A watchedConn shows a rank's observer what the rank tells the launcher.
type watchedConn struct {
	control.Conn
	rank *observedRank
}

func (l watchedConn) Send(m control.FromRank) {
	switch l.Conn.Send(m); {
	case opensMap(m.Service):
		l.rank.reach(atMap)
	case m.Event == nil:
	case m.Event.Checkpoint == nil:
		l.rank.follow(m.Event)
	default:
		l.rank.heard(*m.Event.Checkpoint)
		l.rank.follow(m.Event)
		l.rank.reach(atCheckpoint)
	}
}

func opensMap(message []byte) bool {
	var request scheduler.Request
	return wire.Unmarshal(message, &request) == nil && request.Open != nil
}

func (r *observedRank) border()      { r.reach(atBorder) }
func (r *observedRank) beforeSend()  { r.reach(atSend) }
func (r *observedRank) inPart()      { r.reach(atPart) }
func (r *observedRank) beforeSplit() { r.reach(atSplit) }

// lives cannot tell if hosts fail, since a rank that is stopped on a lost one counts as crashed.
func (r *observedRank) lives(rank int) bool {
	return !r.ranks[rank].dead && !r.dead && len(r.config.Faults) == 0
}

func (r *observedRank) atWork() {
	r.worked++
	r.reach(atWork)
}

func (r *observedRank) reach(p point) {
	r.passed[p]++
	r.deliverSignals(p)
	for _, k := range r.kills {
		victim := r.ranks[k.victim].inProcess
		switch {
		case r.dead || k.rank != r.rank || k.point != p || k.nth != r.passed[p] || victim.Conn == nil:
		case k.delay == 0:
			victim.Conn.Close()
		default:
			victim.Clock.AfterFunc(k.delay, victim.Conn.Close)
		}
	}
}

func (r *observedRank) heard(c control.Checkpoint) {
	if c.Text != "" && !r.dead {
		r.log("%d reports: %s", r.rank, c.Text)
		r.store.reports += c.Text + "\n"
	}
	if c.Kind == control.CheckpointRestored {
		r.count("a restore from " + string(c.From))
	}
}

func (*observedRank) lasts(d time.Duration) time.Duration { return d }

// sleep ends in a call that waits for the goroutine's turn, and changes nothing.
func (r *observedRank) sleep(d time.Duration) {
	time.Sleep(d)
	r.w.KnownDead(0)
}

func (r *observedRank) count(situation string) {
	if r.rank == r.config.Spared[0] {
		r.reached[situation]++
	}
}

// returned finds a wrong answer where it begins, and even in a step that will be undone.
func (r *observedRank) returned(n *node, input, result uint64) {
	if r.dead {
		return
	}
	if want, known := r.results[input]; known && result != want {
		r.blame(fmt.Errorf("wrong answer: %s, node %d, gave rank %d %016x, and not %016x", n.kind, n.id, r.rank, result, want))
	} else if r.isReference {
		r.results[input] = result
	}
}

func (r *observedRank) caught(team uint64, node string, err error) {
	crash, _ := errors.AsType[*rank.CrashError](err)
	r.stories[team] = append(r.stories[team], fmt.Sprint(crash.Lost, " in node ", node))
	r.log("%d catches %v in node %s", r.rank, crash, node)
}

func (r *observedRank) joins(team uint64) { r.stories[team] = append(r.stories[team], "begins") }

func (r *observedRank) runsTask(log string) {
	if !r.dead {
		r.blame(r.store.checkNotLogged(log))
	}
}

func (r *observedRank) logged(log string, restart bool) {
	if !r.dead {
		r.store.complete[log] = restart
	}
}
