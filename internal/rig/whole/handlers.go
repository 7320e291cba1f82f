package whole

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// A stamp says of which phase a message is, and how many its sender had sent to that rank before.
type stamp struct{ phase, number uint64 }

// Hops, drops and questions are flat. Parcels and answers are not.
type (
	hop struct {
		stamp
		vertex
	}
	drop struct {
		stamp
		value uint64
	}
	parcel struct {
		stamp
		words []uint64
	}
	question drop
	answer   struct {
		stamp
		digits string
	}
)

// A relay is a rank.Handlers with a handler of each sort. It serves any number of phases.
type relay struct {
	*player
	handlers  *rank.Handlers
	hops      *rank.Sender[hop]
	drops     *rank.Sender[drop]
	parcels   *rank.Sender[parcel]
	questions *rank.Sender[question]
	// crashed says that the last phase has ended in a crash.
	crashed bool
	relayPhase
}

// A relayPhase is what a relay knows of its present phase.
type relayPhase struct {
	input uint64
	alive []int
	// sent and handled count messages by rank.
	sent, handled []uint64
	sum           uint64
	unanswered    int
	// handling is set inside a handler, and sending while the node sends outside one.
	handling, sending bool
}

func newRelay(p *player) *relay {
	r := &relay{player: p, handlers: rank.NewHandlers(p.w)}
	r.hops = rank.Handle(r.handlers, func(from int, h hop) error {
		return r.handle(from, h.stamp, func() error { return r.visit(h.vertex) })
	})
	r.drops = rank.HandleBatches(r.handlers, func(from int, batch []drop) (err error) {
		for _, d := range batch {
			r.sum += d.value
			err = cmp.Or(err, r.handle(from, d.stamp, func() error { return nil }))
		}
		return err
	})
	r.parcels = rank.Handle(r.handlers, func(from int, m parcel) error {
		return r.handle(from, m.stamp, func() error { return r.sendDrops(from, total(m.words)) })
	})
	r.questions = rank.HandleRequests(r.handlers, func(from int, q question) (a answer, err error) {
		err = r.handle(from, q.stamp, func() error {
			a = answer{r.stampFor(from), fmt.Sprint(mix(q.value, 1))}
			return nil
		})
		return a, err
	}, func(from int, q question, a answer) error {
		return r.handle(from, a.stamp, func() error {
			value, err := strconv.ParseUint(a.digits, 10, 64)
			r.sum, r.unanswered = r.sum+mix(q.value, value), r.unanswered-1
			return err
		})
	})
	return r
}

// handlers runs one phase or two, mostly on the relay that earlier nodes and attempts have used.
func (p *player) handlers(n *node, x uint64) (_ uint64, err error) {
	if p.relay == nil || n.pick("NewHandlers", 4) == 0 {
		p.relay = newRelay(p)
	}
	for phases := 1 + n.pick("phases", 2); phases > 0 && err == nil; phases-- {
		x, err = p.relay.run(n, x)
	}
	return x, err
}

func (r *relay) run(n *node, x uint64) (uint64, error) {
	alive, place := r.survivors()
	r.relayPhase = relayPhase{input: x, alive: alive, sent: make([]uint64, r.w.Size()), handled: make([]uint64, r.w.Size())}
	// An error of Send or Poll also fails Run.
	for i := place; i < 2+n.count*n.count; i += len(alive) {
		r.sending = true
		_ = r.sendSome(mix(x, uint64(i)))
		if r.sending = false; n.has("Poll") && i%5 == 0 {
			_ = r.handlers.Poll()
		}
	}
	if r.border(); n.has("uneven work") {
		r.sleep(r.pause(x, 100*time.Millisecond))
	}
	if n.has("awaits answers") {
		r.awaitAnswers()
	}
	// A send has opened the phase, unless a crash has forbidden that.
	if stats := r.handlers.Stats(); total(r.sent) > 0 && (stats.Sent > total(r.sent) || stats.Received != total(r.handled)) && !r.handlers.Doomed() {
		return 0, r.miscounted(stats)
	}
	doomed := r.handlers.Doomed()
	err := r.handlers.Run()
	if crash, ok := errors.AsType[*rank.CrashError](err); ok && crash.CutShort {
		r.count("a phase of handlers is cut short")
	}
	if r.crashed && err == nil {
		r.count("handlers serve a phase after a crash")
	}
	if r.crashed = rank.IsCrash(err); err != nil {
		return 0, err
	}
	if doomed {
		return 0, errors.New("a phase of handlers was doomed, and has succeeded")
	}
	if stats := r.handlers.Stats(); stats.Sent != total(r.sent) || stats.Received != total(r.handled) {
		return 0, r.miscounted(stats)
	}
	r.border()
	return rank.Allreduce(r.w, r.sum, add)
}

func (r *relay) miscounted(stats rank.PhaseStats) error {
	return fmt.Errorf("the handlers count %d messages sent and %d received, and the program %d and %d", stats.Sent, stats.Received, total(r.sent), total(r.handled))
}

func (r *relay) awaitAnswers() {
	for pause := 10 * time.Microsecond; r.handlers.Poll() == nil && r.unanswered > 0; pause = min(2*pause, time.Second) {
		if r.handlers.Doomed() {
			r.count("Doomed ends a loop that polls")
			return
		}
		r.sleep(pause)
	}
}

// sendSome sends messages of several types to one rank.
func (r *relay) sendSome(key uint64) error {
	to := r.owner(key)
	words := make([]uint64, key>>8%48)
	for i := range words {
		words[i] = key + uint64(i)
	}
	return cmp.Or(
		r.hops.Send(to, hop{r.stampFor(to), vertex{key, int(key >> 16 % 3)}}),
		r.parcels.Send(to, parcel{r.stampFor(to), words}), r.sendDrops(to, key), r.ask(to, key))
}

func (r *relay) sendDrops(to int, key uint64) (err error) {
	for i := range key >> 24 % 6 {
		err = cmp.Or(err, r.drops.Send(to, drop{r.stampFor(to), mix(key, i)}))
	}
	return err
}

func (r *relay) ask(to int, key uint64) error {
	r.unanswered++
	return r.questions.Send(to, question{r.stampFor(to), key})
}

func (r *relay) visit(v vertex) (err error) {
	r.sum += v.key
	for _, child := range v.children() {
		to := r.owner(child.key)
		err = cmp.Or(err, r.hops.Send(to, hop{r.stampFor(to), child}))
	}
	switch v.key >> 32 % 8 {
	case 0:
		return cmp.Or(err, r.ask(r.owner(v.key>>8), v.key))
	case 1:
		return cmp.Or(err, r.handlers.Poll())
	case 2:
		// That makes the batches overdue.
		r.sleep(r.pause(v.key, 100*time.Millisecond))
	}
	return err
}

func (r *relay) owner(key uint64) int { return r.alive[key%uint64(len(r.alive))] }

func (r *relay) stampFor(to int) stamp {
	r.sent[to]++
	return stamp{r.input, r.sent[to] - 1}
}

// handle checks that it is a message's turn, and then calls f.
func (r *relay) handle(from int, got stamp, f func() error) error {
	switch want := (stamp{r.input, r.handled[from]}); {
	case r.handling:
		return errors.New("a handler runs inside another")
	case got != want:
		return fmt.Errorf("a message from rank %d is out of order: it is %x, and not %x", from, got, want)
	case r.sending:
		r.count("a handler runs inside a send")
	}
	r.handled[from]++
	r.handling = true
	defer func() { r.handling = false }()
	return f()
}
