package trace

import (
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// A place is one event of one rank.
type place struct{ rank, index int }

// A schedule gives each event its time in the file, in microseconds. Clocks step
// and their offsets are estimates, so it delays an event where that is needed to
// keep it after the rank's previous one, and a token's arrival after its departure.
type schedule struct {
	w *Writer
	// times is indexed by rank and event, and grows as events are settled.
	times    [][]int64
	settling []bool
	// departure holds the other end of each token that arrived.
	departure map[place]place
	// flows gives both ends of each settled hop the same positive number.
	flows map[place]int
}

func (w *Writer) schedule() *schedule {
	s := &schedule{w: w, times: make([][]int64, len(w.ranks)), settling: make([]bool, len(w.ranks)), departure: w.pairHops(), flows: map[place]int{}}
	for rank, t := range w.ranks {
		s.settle(place{rank, len(t.events) - 1})
	}
	return s
}

// pairHops matches hops that look alike in order, since a link keeps order. Both ends of a
// hop give the sender's number for the phase, so the ranks need not number theirs alike.
func (w *Writer) pairHops() map[place]place {
	type hop struct {
		from, to     int
		phase, round uint64
	}
	sent := map[hop][]place{}
	for rank, t := range w.ranks {
		for i, e := range t.events {
			if e.Kind == control.EventTokenSent || e.Kind == control.EventBackupSent {
				h := hop{rank, e.Peer, e.Phase, e.Round}
				sent[h] = append(sent[h], place{rank, i})
			}
		}
	}
	departure := map[place]place{}
	for rank, t := range w.ranks {
		for i, e := range t.events {
			if h := (hop{e.Peer, rank, e.Phase, e.Round}); e.Kind == control.EventTokenReceived && len(sent[h]) > 0 {
				departure[place{rank, i}], sent[h] = sent[h][0], sent[h][1:]
			}
		}
	}
	return departure
}

// settle times a rank's events up to last. It reports false if last waits on itself.
func (s *schedule) settle(last place) bool {
	rank := last.rank
	if last.index < len(s.times[rank]) {
		return true
	}
	if s.settling[rank] {
		return false
	}
	s.settling[rank] = true
	t := s.w.ranks[rank]
	for i := len(s.times[rank]); i <= last.index; i++ {
		at := s.after(rank, time.Unix(0, t.events[i].UnixNanos).Add(s.w.hosts[t.host].lag))
		if from, isHop := s.departure[place{rank, i}]; isHop && s.settle(from) {
			at = max(at, s.time(from)+1)
			flow := len(s.flows)/2 + 1
			s.flows[from], s.flows[place{rank, i}] = flow, flow
		}
		s.times[rank] = append(s.times[rank], at)
	}
	s.settling[rank] = false
	return true
}

func (s *schedule) time(p place) int64 { return s.times[p.rank][p.index] }

// after converts a time, but to no earlier than the end of the rank's settled events.
func (s *schedule) after(rank int, at time.Time) int64 {
	previous := s.w.micros(s.w.started)
	if times := s.times[rank]; len(times) > 0 {
		previous = times[len(times)-1]
	}
	return max(previous+1, s.w.micros(at))
}

func (w *Writer) micros(at time.Time) int64 { return max(0, at.Sub(w.origin).Microseconds()) }
