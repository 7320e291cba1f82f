package explore

import (
	"fmt"
	"reflect"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
)

// none is no state: that of a dead process, or the parent of a first state.
const none id = -1

// origin says how a state was first reached. Replaying that path on a new object
// gives the state again, so nothing is ever copied.
type origin struct{ parent, via id }

type local struct {
	origin
	rank   int
	status model.Status
	// choices is what the program can do, and edges what each input was seen to do.
	choices []choice
	edges   map[id]*edge
}

type edge struct {
	next   id
	sends  []id // inputs that deliver the packets
	events id
	// inert says that the input changes nothing and has no effect, and discarded
	// that the search has relied on its staying so.
	inert, discarded bool
}

type judgeState struct {
	origin
	// terminated has a bit for each step.
	terminated uint32
}

type ruling struct {
	next      id
	violation *check.Violation
}

// tables runs the real code once for each pair of a state and an input, and
// remembers the result.
type tables struct {
	bounds Bounds

	localIDs, inputIDs, eventIDs, judgeIDs catalogue

	locals  []local
	inputs  []model.Input
	events  [][]check.Event
	judges  []judgeState
	rulings map[origin]ruling
	maxHops int
}

// recorder is the model.World of one input.
type recorder struct {
	sends  []model.Packet
	events []check.Event
}

func (r *recorder) Send(p model.Packet)   { r.sends = append(r.sends, p) }
func (r *recorder) Observe(e check.Event) { r.events = append(r.events, e) }

type deaf struct{}

func (deaf) Send(model.Packet)   {}
func (deaf) Observe(check.Event) {}

func (t *tables) input(in model.Input) id {
	number, fresh := t.inputIDs.number(reflect.ValueOf(in))
	if fresh {
		t.inputs = append(t.inputs, in)
	}
	return number
}

func (t *tables) eventList(events ...check.Event) id {
	number, fresh := t.eventIDs.number(reflect.ValueOf(events))
	if fresh {
		t.events = append(t.events, events)
	}
	return number
}

func (t *tables) local(p model.Process, rank int, from origin) id {
	number, fresh := t.localIDs.number(reflect.ValueOf(p))
	if fresh {
		status := p.Status()
		t.locals = append(t.locals, local{from, rank, status, t.choices(rank, status), map[id]*edge{}})
	}
	return number
}

func (t *tables) rebuild(state id) model.Process {
	l := t.locals[state]
	if l.parent == none {
		return t.bounds.process(l.rank)
	}
	p := t.rebuild(l.parent)
	t.apply(p, l.via, deaf{})
	return p
}

func (t *tables) apply(p model.Process, input id, w model.World) {
	defer func() {
		if cause := recover(); cause != nil {
			w.Observe(check.Event{Kind: check.Refused, Call: fmt.Sprint("panic: ", cause)})
		}
	}()
	in := t.inputs[input]
	if in.Packet != nil {
		packet := *in.Packet
		packet.Token = packet.Token.Clone()
		in.Packet = &packet
	}
	p.Apply(in, w)
}

func (t *tables) edge(state, input id) *edge {
	if e := t.locals[state].edges[input]; e != nil {
		return e
	}
	p := t.rebuild(state)
	var r recorder
	t.apply(p, input, &r)
	e := &edge{next: t.local(p, t.locals[state].rank, origin{state, input}), events: t.eventList(r.events...)}
	for i := range r.sends {
		e.sends = append(e.sends, t.input(model.Input{Move: model.Arrive, Packet: &r.sends[i]}))
	}
	e.inert = e.next == state && len(r.sends)+len(r.events) == 0
	t.locals[state].edges[input] = e
	return e
}

// verifyDiscards proves that it was sound to discard packets that had no effect:
// each must have none in any state that its receiver can go on to.
func (t *tables) verifyDiscards() *check.Violation {
	var due []origin
	for state, l := range t.locals {
		for input, e := range l.edges {
			if e.discarded {
				due = append(due, origin{id(state), input})
			}
		}
	}
	for len(due) > 0 {
		o := due[len(due)-1]
		due = due[:len(due)-1]
		for _, step := range t.locals[o.parent].edges {
			e := t.edge(step.next, o.via)
			if !e.inert {
				return check.Contract.Broken("the search is incomplete: %v is ignored at first, but not later", t.inputs[o.via].Packet.Story())
			}
			if !e.discarded {
				e.discarded = true
				due = append(due, origin{step.next, o.via})
			}
		}
	}
	return nil
}

func (t *tables) judge(j check.Judge, from origin) id {
	number, fresh := t.judgeIDs.number(reflect.ValueOf(j))
	if fresh {
		state := judgeState{origin: from}
		for step := range max(1, t.bounds.Steps) {
			if hops, terminated := j.Terminated(step); terminated {
				state.terminated |= 1 << step
				t.maxHops = max(t.maxHops, hops)
			}
		}
		t.judges = append(t.judges, state)
	}
	return number
}

func (t *tables) rebuildJudge(state id) check.Judge {
	o := t.judges[state].origin
	if o.parent == none {
		return t.bounds.judge()
	}
	j := t.rebuildJudge(o.parent)
	for _, e := range t.events[o.via] {
		j.Observe(e)
	}
	return j
}

func (t *tables) rule(state, events id) ruling {
	if len(t.events[events]) == 0 {
		return ruling{next: state}
	}
	from := origin{state, events}
	r, known := t.rulings[from]
	if known {
		return r
	}
	j := t.rebuildJudge(state)
	for _, e := range t.events[events] {
		if violation := j.Observe(e); violation != nil {
			return ruling{violation: violation}
		}
	}
	r.next = t.judge(j, from)
	t.rulings[from] = r
	return r
}
