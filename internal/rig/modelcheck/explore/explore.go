// Package explore runs the production protocol through every interleaving within
// stated bounds, and has package check judge each.
//
// A packet of a dead node may arrive at any time or never. That also covers a
// crash between two effects: it is a crash after both that loses the second.
package explore

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
	"github.com/ftrun/ftrun/internal/set"
)

// A Result describes a search, which stops at the first violation.
type Result struct {
	States, Transitions int
	// MaxHops is the most tokens that any run sent after termination.
	MaxHops   int
	Violation *check.Violation
	// Transcript tells the run that led to the Violation.
	Transcript string
}

const maxPackets = 32

// state is the whole system.
type state struct {
	locals                  [MaxNodes]id
	judge                   id
	sent, crashes, inFlight uint8
	packets                 [maxPackets]id // sorted
}

func (s *state) hash() uint64 {
	h := uint64(0x243f6a8885a308d3)
	mix := func(a, b id) {
		high, low := bits.Mul64(h^(uint64(uint32(a))<<32|uint64(uint32(b))), 0x9e3779b97f4a7c15)
		h = (high ^ low) * 0xbf58476d1ce4e5b9
		h ^= h >> 32
	}
	mix(s.judge, id(s.sent)<<8|id(s.inFlight))
	for i := 0; i < MaxNodes; i += 2 {
		mix(s.locals[i], s.locals[i+1])
	}
	for _, p := range s.packets[:s.inFlight] {
		mix(p, 0)
	}
	return h
}

// A move is a step of the current path: an input to a rank, or its crash.
type move struct {
	rank         int
	state, input id
}

type search struct {
	tables
	visited visited
	path    []move
	result  Result
	// reports holds the input that tells of each node's crash, and crashed the event.
	reports, crashed [MaxNodes]id
	drained, stopped id
}

// Run searches all runs within b. It panics unless 1 <= b.Nodes <= MaxNodes and
// b.Crashes < b.Nodes.
func Run(b Bounds) Result {
	if b.Nodes < 1 || b.Nodes > MaxNodes || b.Crashes >= b.Nodes {
		panic(fmt.Sprintf("explore: needs 1 to %d nodes and a survivor, not %v", MaxNodes, b))
	}
	x := &search{tables: tables{bounds: b, rulings: map[origin]ruling{}}}
	x.drained, x.stopped = x.eventList(check.Event{Kind: check.Drained}), x.eventList(check.Event{Kind: check.Stopped})
	first := state{judge: x.judge(b.judge(), origin{parent: none})}
	for rank := range b.Nodes {
		first.locals[rank] = x.local(b.process(rank), rank, origin{parent: none})
		x.reports[rank] = x.input(model.Input{Move: model.Report, Dead: set.Set{rank}})
		x.crashed[rank] = x.eventList(check.Event{Kind: check.Crashed, Rank: rank})
	}
	x.visit(&first)
	if x.result.Violation == nil {
		x.result.Violation = x.verifyDiscards()
	}
	x.result.States, x.result.MaxHops = x.visited.count, x.maxHops
	return x.result
}

// visit tries everything that can happen in s. A run may end where nothing has to
// happen, so that is where liveness is judged.
func (x *search) visit(s *state) {
	if x.result.Violation != nil || !x.visited.add(s.hash()) {
		return
	}
	networkBusy := x.tryPackets(s)
	networkBusy = x.tryReports(s) || networkBusy
	programBusy := x.tryPrograms(s)
	switch {
	case networkBusy:
	case programBusy:
		x.consult(s.judge, x.drained)
	default:
		x.consult(s.judge, x.stopped)
	}
	for rank, l := range s.locals[:x.bounds.Nodes] {
		if l != none && int(s.crashes) < x.bounds.Crashes {
			x.crash(*s, rank)
		}
	}
}

func (x *search) tryPackets(s *state) (must bool) {
	for i, input := range s.packets[:s.inFlight] {
		p := x.inputs[input].Packet
		if (i > 0 && s.packets[i-1] == input) || !x.locals[s.locals[p.To]].status.Serving {
			continue
		}
		if p.Kind == model.Token && x.bounds.lap(p) > x.bounds.Rounds && x.judges[s.judge].terminated>>p.Step&1 == 0 {
			continue
		}
		must = must || s.locals[p.From] != none
		next := *s
		copy(next.packets[i:], s.packets[i+1:s.inFlight])
		next.inFlight--
		x.follow(&next, p.To, input)
	}
	return must
}

func (x *search) tryReports(s *state) (must bool) {
	locals := s.locals[:x.bounds.Nodes]
	for dead := range locals {
		if locals[dead] != none {
			continue
		}
		for rank, l := range locals {
			if l != none && !x.edge(l, x.reports[dead]).inert {
				must = true
				next := *s
				x.follow(&next, rank, x.reports[dead])
			}
		}
	}
	return must
}

func (x *search) tryPrograms(s *state) (must bool) {
	for rank, l := range s.locals[:x.bounds.Nodes] {
		if l == none {
			continue
		}
		for _, c := range x.locals[l].choices {
			if c.move == model.Send && (int(s.sent) == x.bounds.Messages || x.edge(l, c.input).inert) {
				continue
			}
			// A receive may await a rank that died, and then only the crash can end it.
			must = must || c.move != model.Resume || int(s.crashes) == x.locals[l].status.Lost
			next := *s
			if c.move == model.Send {
				next.sent++
			}
			x.follow(&next, rank, c.input)
		}
	}
	return must
}

// follow changes s by giving input to rank, and searches on from there.
func (x *search) follow(s *state, rank int, input id) {
	x.path = append(x.path, move{rank, s.locals[rank], input})
	e := x.edge(s.locals[rank], input)
	s.locals[rank] = e.next
	x.keepPackets(s, func(input id, p *model.Packet) bool { return p.To != rank || !x.discards(s, input, p) })
	for _, input := range e.sends {
		if p := x.inputs[input].Packet; s.locals[p.To] != none && !x.discards(s, input, p) {
			at, _ := slices.BinarySearch(s.packets[:s.inFlight], input)
			copy(s.packets[at+1:], s.packets[at:s.inFlight])
			s.packets[at] = input
			if s.inFlight++; s.inFlight == maxPackets {
				x.fail(check.Liveness.Broken("%d packets are under way at once", maxPackets))
				return
			}
		}
	}
	x.descend(s, e.events)
}

func (x *search) crash(s state, rank int) {
	x.path = append(x.path, move{rank, s.locals[rank], none})
	s.locals[rank] = none
	s.crashes++
	x.keepPackets(&s, func(_ id, p *model.Packet) bool { return p.To != rank })
	x.descend(&s, x.crashed[rank])
}

func (x *search) descend(s *state, events id) {
	x.result.Transitions++
	s.judge = x.consult(s.judge, events)
	x.visit(s)
	x.path = x.path[:len(x.path)-1]
}

func (x *search) keepPackets(s *state, keep func(input id, p *model.Packet) bool) {
	kept := uint8(0)
	for _, input := range s.packets[:s.inFlight] {
		if keep(input, x.inputs[input].Packet) {
			s.packets[kept] = input
			kept++
		}
	}
	s.inFlight = kept
}

// discards reports whether a packet can be taken off the network because its
// receiver will ignore it. verifyDiscards checks every such claim at the end.
func (x *search) discards(s *state, input id, p *model.Packet) bool {
	receiver := s.locals[p.To]
	// A repeated vote changes nothing now, but a leader answers it once there
	// is a verdict.
	if p.Kind == model.Vote && !p.Agreement.AlongTree() && (s.locals[p.From] != none || !x.edge(receiver, x.reports[p.From]).inert) {
		return false
	}
	e := x.edge(receiver, input)
	e.discarded = e.inert
	return e.inert
}

func (x *search) consult(judge, events id) id {
	r := x.rule(judge, events)
	if r.violation != nil {
		x.fail(r.violation)
	}
	return r.next
}

func (x *search) fail(v *check.Violation) {
	if x.result.Violation != nil {
		return
	}
	var text strings.Builder
	for _, m := range x.path {
		if m.input == none {
			fmt.Fprintln(&text, check.Event{Kind: check.Crashed, Rank: m.rank}.Story())
			continue
		}
		fmt.Fprintln(&text, x.inputs[m.input].Story(m.rank))
		x.apply(x.rebuild(m.state), m.input, narrator{&text})
	}
	x.result.Violation, x.result.Transcript = v, text.String()
}

// narrator is the model.World that writes a transcript.
type narrator struct{ text *strings.Builder }

func (n narrator) Send(p model.Packet) { fmt.Fprintf(n.text, "    %s\n", p.Story()) }

func (n narrator) Observe(e check.Event) {
	if story := e.Story(); story != "" {
		fmt.Fprintf(n.text, "    %s\n", story)
	}
}
