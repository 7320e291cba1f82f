// Package trace collects the events of a job's ranks, and writes them as a
// timeline in the Trace Event format: a process for each host, and a thread for
// each rank.
package trace

import (
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

const (
	// jobEvents and maxTextBytes bound the launcher's memory and the file.
	jobEvents    = 1 << 18
	maxTextBytes = 120
	// fewestEvents leaves room for a few phases in the largest jobs.
	fewestEvents = 32
)

// Allowance returns how many events each rank of a job may send.
func Allowance(ranks int) int { return max(fewestEvents, jobEvents/max(1, ranks)) }

// Host is one host of the job.
type Host struct {
	Name string
	// SharesClock says that the host reads the launcher's own clock.
	SharesClock bool
}

// A Writer keeps events until Write, when the hosts' clocks are best known. It is
// not safe for concurrent use. A nil Writer records nothing.
type Writer struct {
	// origin is time zero of the file.
	origin, started time.Time
	hosts           []host
	ranks           []timeline
}

type host struct {
	Host
	// lag turns the host's time into the launcher's. It is the least difference
	// seen between an event's stamp and its arrival, so it is too large by the
	// fastest delivery.
	lag    time.Duration
	hasLag bool
}

type timeline struct {
	host   int
	events []control.Event
	// checkpoints counts the events about saved state, and inSpan says that the
	// start of a save or a restore was kept, and so its end must be.
	checkpoints int
	inSpan, cut bool
	crashed     time.Time
	cause       string
}

// New returns a Writer whose time zero is now.
func New() *Writer { return &Writer{origin: time.Now()} }

// Layout names the hosts, and gives the index of each rank's host. Calls about a
// rank are ignored before it.
func (w *Writer) Layout(hosts []Host, hostOf []int) {
	if w == nil {
		return
	}
	w.hosts, w.ranks = make([]host, len(hosts)), make([]timeline, len(hostOf))
	for i, h := range hosts {
		w.hosts[i].Host = h
	}
	for rank, h := range hostOf {
		w.ranks[rank].host = h
	}
}

// Start records when the ranks were told to start, and so became active.
func (w *Writer) Start(at time.Time) {
	if w != nil {
		w.started = at
	}
}

func (w *Writer) knows(rank int) bool { return w != nil && rank >= 0 && rank < len(w.ranks) }

// Event records a rank's next event, and when the launcher received it.
func (w *Writer) Event(rank int, e control.Event, received time.Time) {
	if !w.knows(rank) {
		return
	}
	t := &w.ranks[rank]
	h := &w.hosts[t.host]
	if lag := received.Sub(time.Unix(0, e.UnixNanos)); !h.SharesClock && (!h.hasLag || lag < h.lag) {
		h.lag, h.hasLag = lag, true
	}
	e.Name = clip(e.Name)
	switch allowance := Allowance(len(w.ranks)); {
	case e.Kind == control.EventSaveBegin || e.Kind == control.EventRestoreBegin || e.Kind == control.EventCheckpoint:
		t.addCheckpoint(e, allowance/4)
	case len(t.events)-t.checkpoints < allowance && !t.cut:
		t.events, t.cut = append(t.events, e), e.Kind == control.EventCut
	case !t.cut:
		t.events, t.cut = append(t.events, control.Event{Kind: control.EventCut, UnixNanos: e.UnixNanos}), true
	}
}

// addCheckpoint keeps these events to an allowance of their own, since a rank sends
// them without counting. Saves get half, so that a late restore still has room.
func (t *timeline) addCheckpoint(e control.Event, allowance int) {
	var kind control.CheckpointKind
	if e.Kind == control.EventCheckpoint {
		if e.Checkpoint == nil {
			return
		}
		c := *e.Checkpoint
		c.Text, c.Team, e.Checkpoint, kind = clip(c.Text), clip(c.Team), &c, c.Kind
	}
	if e.Kind == control.EventSaveBegin || kind == control.CheckpointWritten {
		allowance /= 2
	}
	keep := t.checkpoints < allowance
	switch kind {
	case 0:
		t.inSpan = keep
	case control.CheckpointSaved, control.CheckpointRestored, control.CheckpointAbandoned:
		keep, t.inSpan = t.inSpan, false
	}
	if keep {
		t.events = append(t.events, e)
		t.checkpoints++
	}
}

// Crash records that a rank died, by the launcher's clock.
func (w *Writer) Crash(rank int, at time.Time, cause string) {
	if w.knows(rank) && w.ranks[rank].crashed.IsZero() {
		w.ranks[rank].crashed, w.ranks[rank].cause = at, clip(cause)
	}
}

func clip(text string) string {
	if len(text) <= maxTextBytes {
		return text
	}
	return strings.ToValidUTF8(text[:maxTextBytes], "") + "..."
}
