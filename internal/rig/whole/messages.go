package whole

import (
	"context"
	"slices"
	"time"

	"github.com/ftrun/ftrun/rank"
)

// Exchanges share their tags, so that a stale message would be taken for a new one.
const (
	ringTag = iota
	requestTag
	replyTag
	// firstSpanTag has a node's id added, and firstHaloTag a block's number.
	firstSpanTag = 1000
	firstHaloTag = 2000
)

func (p *player) send(n *node, to, tag int, v uint64) error {
	if n.isForeign() {
		return p.sendForeign(n, to, tag, v)
	}
	return rank.Send(p.w, to, tag, v)
}

// receive gets one number, in any of the ways there are.
func (p *player) receive(n *node, from, tag int) (v uint64, err error) {
	if n.isForeign() {
		return p.receiveForeign(n, from, tag)
	}
	ctx := context.Background()
	switch n.pick("receive", 5) {
	case 0:
		_, err = rank.RecvInto(ctx, p.w, from, tag, &v)
	case 1:
		// The loop ends with the message, a crash, or the job's time-out.
		for pause, ok := 10*time.Microsecond, false; !ok && err == nil; pause = min(2*pause, time.Second) {
			if _, ok, err = rank.TryRecv(p.w, from, tag, &v); !ok && err == nil {
				p.sleep(pause)
			}
		}
	case 2:
		var envelope rank.Envelope
		if envelope, err = rank.Probe(ctx, p.w, from, tag); err == nil {
			v, _, err = rank.Recv[uint64](ctx, p.w, envelope.From, envelope.Tag)
		}
	default:
		v, _, err = rank.Recv[uint64](ctx, p.w, from, tag)
	}
	return v, err
}

func (p *player) neighbours() (previous, next int) {
	alive, place := p.survivors()
	return alive[(place+len(alive)-1)%len(alive)], alive[(place+1)%len(alive)]
}

func (p *player) ring(n *node, x uint64) (uint64, error) {
	previous, next := p.neighbours()
	if n.has("uneven work") {
		p.sleep(p.pause(x, 100*time.Millisecond))
	}
	p.beforeSend()
	if err := p.send(n, next, ringTag, x); err != nil {
		return 0, err
	}
	if p.border(); n.has("Flush") {
		p.w.Flush()
	}
	return p.receive(n, previous, ringTag)
}

// span has a message under way during its body, which may absorb a crash.
func (p *player) span(n *node, x uint64) (uint64, error) {
	previous, next := p.neighbours()
	tag, lost := firstSpanTag+int(n.id), len(p.w.Lost())
	if err := p.send(n, next, tag, x); err != nil {
		return 0, err
	}
	result, err := p.sequence(n.body, x)
	if err != nil {
		return 0, err
	}
	if p.border(); !slices.Contains(p.w.Lost(), previous) {
		if len(p.w.Lost()) > lost {
			p.count("a message outlasts a crash that a call absorbs")
		}
		x, err = p.receive(n, previous, tag)
	}
	return mix(result, x), err
}

// star sends shares to a root, which answers with their total.
func (p *player) star(n *node, x uint64) (uint64, error) {
	alive, place := p.survivors()
	root := alive[n.pick("root", len(alive))]
	if err := p.send(n, root, requestTag, share(x, place, len(alive))); err != nil {
		return 0, err
	}
	var sum uint64
	for i := 0; i < len(alive) && p.w.Rank() == root; i++ {
		from := alive[i]
		if n.has("AnySource") {
			from = rank.AnySource
		}
		v, err := p.receive(n, from, requestTag)
		if sum += v; err != nil {
			return 0, err
		}
	}
	return p.reply(n, root, sum)
}

func (p *player) gather(n *node, x uint64) (uint64, error) {
	alive, place := p.survivors()
	root := alive[n.pick("root", len(alive))]
	if n.isForeign() {
		if _, err := p.foreignCollective(n, x); err != nil {
			return 0, err
		}
		return p.reply(n, root, x)
	}
	shares, err := rank.Gather(p.w, root, share(x, place, len(alive)))
	if err != nil {
		return 0, err
	}
	return p.reply(n, root, total(shares))
}

// reply gives the root's number to all, by messages.
func (p *player) reply(n *node, root int, v uint64) (uint64, error) {
	if p.w.Rank() == root {
		for _, to := range p.w.Alive() {
			if err := p.send(n, to, replyTag, v); err != nil {
				return 0, err
			}
		}
	}
	p.border()
	return p.receive(n, root, replyTag)
}
