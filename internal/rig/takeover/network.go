package takeover

import (
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// A pipe is one direction of a TCP connection. It keeps its order, and outlasts a partition.
type pipe struct {
	from, to *process
	// last is when the latest message arrives.
	last time.Duration
}

// healed returns when two hosts next reach each other.
func healed(a, b *host) time.Duration {
	if (a.partedUntil > a.now) == (b.partedUntil > a.now) {
		return a.now
	}
	return max(a.partedUntil, b.partedUntil)
}

func (p *pipe) send(arrive func()) {
	from := p.from.host
	at := healed(from, p.to.host)
	if p.last = max(p.last, at+from.upTo(from.latency)); at == from.now {
		from.schedule(p.last, p.to, arrive)
		return
	}
	from.schedule(p.last, nil, func() {
		// A dead host repeats no packet.
		if !from.dead {
			p.to.do(arrive)
		}
	})
}

// A connection joins a member to the head of an epoch. Each end uses only its own fields.
type connection struct {
	epoch    jobdir.Epoch
	up, down pipe

	member *member
	// memberHeardAt is on the member's watch.
	memberHeardAt time.Duration
	toldOfLeaving bool

	// head is nil until one has accepted it.
	head        *head
	id          series.HostID
	headHeardAt time.Duration
	links       []*link
	dropped     bool
}

func (c *connection) own() bool { return c.up.from == c.up.to }

func (c *connection) toHead(arrive func()) {
	c.up.send(func() {
		if c.head != nil {
			c.head.post(func() {
				if !c.dropped {
					arrive()
				}
			})
		}
	})
}

func (c *connection) toMember(arrive func()) {
	c.down.send(func() {
		if m := c.member; m.connection == c {
			c.memberHeardAt = m.clock.read()
			arrive()
		}
	})
}

func (c *connection) closeHeadsEnd() {
	c.dropped = true
	c.toMember(c.member.lostConnection)
}

func (c *connection) closeMembersEnd() { c.toHead(func() { c.head.drop(c) }) }
