package model

import (
	"cmp"
	"slices"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/termdet"
)

// A Rank drives a protocol.Node as the library does.
type Rank struct {
	id, size int
	node     *protocol.Node
	// closesLinks drops packets from ranks known to be dead. The protocol must be
	// right either way, since a frame may have been read before its link closed.
	closesLinks bool
	mode        Mode
	ring        set.Set
	// step counts the outcomes taken, and decided the verdicts.
	step, decided int
	// interrupted says that a receive has entered the step.
	interrupted bool
	// transfers is what the collective has yet to do.
	transfers []transfer
	// gives says that the rank has data for the verdict, once it is ready.
	gives bool
	// stored holds early basic messages and unused data, sorted.
	stored []stored
	world  World // during Apply only
}

type stored struct {
	kind       PacketKind
	step, from int
	seq        uint64
}

func compareStored(a, b stored) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), a.step-b.step, a.from-b.from, cmp.Compare(a.seq, b.seq))
}

// NewRank returns a rank whose program is about to make its first call.
func NewRank(id, size int, detector Detector, hosts Hosts, closesLinks bool) *Rank {
	node := protocol.New(id, size, detector.constructor())
	node.SetHosts(hosts.of())
	return &Rank{id: id, size: size, closesLinks: closesLinks, node: node, ring: set.Set{}.Complement(size)}
}

// Status implements Process.
func (r *Rank) Status() Status {
	return Status{Mode: r.mode, Serving: r.mode != Computing || r.node.Unsettled(), Step: r.step, Lost: r.size - len(r.ring)}
}

// Root returns the first rank that the program was not told is lost.
func (r *Rank) Root() int { return r.ring[0] }

// Apply implements Process.
func (r *Rank) Apply(in Input, w World) {
	r.world = w
	switch in.Move {
	case Begin:
		r.begin(in.Call)
	case Send:
		r.send(in.Peer)
	case Rest:
		r.mode = Waiting
		r.observe(check.Idle, 0)
		r.node.Passive(effects{r})
	case Resume:
		r.mode = Computing
	case Arrive:
		r.arrive(in.Packet)
	case Report:
		r.node.Crash(in.Dead, effects{r})
	}
	r.proceed()
	r.world = nil
}

func (r *Rank) observe(kind check.Kind, peer int) {
	r.world.Observe(check.Event{Kind: kind, Rank: r.id, Peer: peer, Step: r.step})
}

func (r *Rank) enter(call Call) {
	r.world.Observe(check.Event{Kind: check.Entered, Rank: r.id, Step: r.step, Call: call.String()})
}

func (r *Rank) refused(why string) {
	r.world.Observe(check.Event{Kind: check.Refused, Rank: r.id, Call: why})
}

func (r *Rank) begin(call Call) {
	switch call {
	case Return:
		r.mode, r.stored = Done, nil
		r.observe(check.Finished, 0)
		r.node.Finish(effects{r})
	case Receive:
		r.mode = Receiving
	default:
		r.mode = Waiting
		if !r.interrupted {
			r.enter(call)
		}
		if r.beginStep(call) == r.interrupted {
			r.refused("a call must begin a step unless a receive was interrupted")
		}
	}
}

func (r *Rank) beginStep(call Call) bool {
	if call != Phase {
		// The vote waits until the rank would block. No data moves in a step that is
		// bound to fail.
		ready := false
		if !r.interrupted && (call == Barrier || !r.node.Unsettled()) {
			r.transfers, r.gives = call.transfers(r.id, r.ring, r.node.Layout()), call.gives(r.id, r.ring)
			ready = r.moveData()
		}
		switch {
		case ready:
			return r.node.BeginCollective(call.String(), agree.Ready, r.give(), effects{r})
		case call == SmallAllreduce:
			return r.node.BeginCollective(call.String(), agree.Gathering, nil, effects{r})
		}
		return r.node.BeginCollective(call.String(), agree.Waiting, nil, effects{r})
	}
	began, err := r.node.BeginPhase(call.String(), effects{r})
	if err != nil {
		r.refused(err.Error())
	}
	if began {
		r.mode = Active
		r.stored = slices.DeleteFunc(r.stored, func(s stored) bool { return s.kind == Basic && r.offer(s) })
	}
	return began
}

// give returns the rank's data for the verdict, which differs from step to step.
func (r *Rank) give() []byte {
	if !r.gives {
		return nil
	}
	data := []byte{byte(r.id), byte(r.step)}
	r.world.Observe(check.Event{Kind: check.Gave, Rank: r.id, Step: r.step, Data: string(data)})
	return data
}

func (r *Rank) send(to int) {
	if !r.ring.Has(to) {
		if _, ok := r.node.Send(to); ok {
			r.refused("a message to a lost rank was counted")
		}
		return
	}
	r.observe(check.Sent, to)
	if seq, ok := r.node.Send(to); ok {
		r.world.Send(Packet{Kind: Basic, From: r.id, To: to, Step: r.step, Seq: seq})
	}
}

func (r *Rank) arrive(p *Packet) {
	if r.closesLinks && r.node.Dead().Has(p.From) {
		return
	}
	switch p.Kind {
	case Token:
		if err := r.node.Token(p.From, uint64(p.Step), p.Token, effects{r}); err != nil {
			r.refused(err.Error())
		}
	case Vote, Verdict:
		r.node.Agreement(p.From, p.Agreement, effects{r})
	default:
		s := stored{p.Kind, p.Step, p.From, p.Seq}
		if s.kind == Basic && r.offer(s) || s.step < r.step || r.mode == Done {
			return
		}
		at, _ := slices.BinarySearchFunc(r.stored, s, compareStored)
		r.stored = slices.Insert(r.stored, at, s)
	}
}

// offer reports whether the node has dealt with a basic message.
func (r *Rank) offer(s stored) bool {
	fate := r.node.Receive(s.from, uint64(s.step), s.seq)
	if fate == protocol.Deliver {
		if s.step != r.step {
			r.refused("a message crossed into another phase")
		}
		r.mode = Active
		r.observe(check.Delivered, s.from)
	}
	return fate != protocol.Early
}

// proceed does what a blocked call does each time it wakes.
func (r *Rank) proceed() {
	if r.mode == Computing || r.mode == Done || r.leave() {
		return
	}
	if r.mode == Receiving {
		if !r.interrupted && len(r.node.Dead()) > r.size-len(r.ring) {
			r.interrupted = true
			r.enter(Receive)
		}
		r.node.Interrupt(effects{r})
	}
	if len(r.transfers) > 0 && r.moveData() {
		r.node.Ready(r.give(), effects{r})
	}
	r.leave()
}

// moveData does the transfers that it can, and reports whether that was all.
func (r *Rank) moveData() bool {
	for ; len(r.transfers) > 0; r.transfers = r.transfers[1:] {
		if !r.transfer(r.transfers[0]) {
			return false
		}
	}
	r.observe(check.Idle, 0)
	return true
}

func (r *Rank) transfer(t transfer) bool {
	if t.send {
		r.world.Send(Packet{Kind: Data, From: r.id, To: t.peer, Step: r.step})
		return true
	}
	at, found := slices.BinarySearchFunc(r.stored, stored{kind: Data, step: r.step, from: t.peer}, compareStored)
	if !found || r.node.Dead().Has(t.peer) {
		return false
	}
	r.stored = slices.Delete(r.stored, at, at+1)
	return true
}

// leave ends the call if its outcome is in.
func (r *Rank) leave() bool {
	outcome, ok := r.node.Outcome()
	if !ok {
		return false
	}
	seen := &check.Outcome{Lost: outcome.Lost, CutShort: outcome.CutShort, Data: string(outcome.Data)}
	if m := outcome.Mismatch; m != nil {
		seen.Mismatch = check.Mismatch{Ranks: m.Ranks, Calls: [2]string{callName(m.Calls[0]), callName(m.Calls[1])}}
	}
	r.world.Observe(check.Event{Kind: check.Returned, Rank: r.id, Step: r.step, Outcome: seen})
	if len(outcome.Lost) > 0 {
		r.ring = r.ring.Minus(outcome.Lost)
	}
	r.mode, r.interrupted, r.transfers, r.gives = Computing, false, nil, false
	r.step++
	r.stored = slices.DeleteFunc(r.stored, func(s stored) bool { return s.step < r.step })
	return true
}

// effects is the protocol.Effects of a Rank.
type effects struct{ *Rank }

func (r effects) SendToken(to int, step uint64, t termdet.Token, _ bool) {
	r.world.Send(Packet{Kind: Token, From: r.id, To: to, Step: int(step), Token: t})
	r.observe(check.Hop, to)
}

// OpenWave needs no pause, since the network may delay a token for any time.
func (r effects) OpenWave(children []int, step uint64, t termdet.Token) {
	for _, child := range children {
		r.SendToken(child, step, t, false)
	}
}

func (r effects) SendAgreement(to int, m agree.Message) {
	kind := Vote
	if m.Verdict != nil {
		kind = Verdict
	}
	r.world.Send(Packet{Kind: kind, From: r.id, To: to, Agreement: m})
}

func (r effects) Announced() { r.observe(check.Announced, 0) }

func (r effects) Dead(int) {}

func (r effects) Decided(agree.Verdict) {
	r.world.Observe(check.Event{Kind: check.Decided, Rank: r.id, Step: r.decided})
	r.decided++
}
