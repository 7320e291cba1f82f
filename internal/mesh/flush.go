package mesh

import (
	"time"

	"github.com/ftrun/ftrun/internal/clock"
)

// A flusher keeps track of the links with bytes to write, and times their flush.
type flusher struct {
	// dirty lists the links that may have unwritten bytes, and congested counts those
	// that took only some.
	dirty     []*link
	congested int

	clock   clock.Clock
	delay   time.Duration
	overdue func()
	timer   clock.Timer
	armed   bool
}

// schedule has a link's bytes flushed after the delay.
func (f *flusher) schedule(l *link) {
	if l.buffer == nil {
		return
	}
	if !l.dirty {
		l.dirty, f.dirty = true, append(f.dirty, l)
	}
	f.arm()
}

func (f *flusher) arm() {
	switch {
	case f.armed:
	case f.timer == nil:
		f.armed, f.timer = true, f.clock.AfterFunc(f.delay, f.overdue)
	default:
		f.armed = true
		f.timer.Reset(f.delay)
	}
}

// prune forgets the links that are written out.
func (f *flusher) prune() {
	kept := f.dirty[:0]
	for _, l := range f.dirty {
		if l.dirty = l.buffer != nil; l.dirty {
			kept = append(kept, l)
		}
	}
	// A timer left running would cut the next batches short. Setting it again wakes
	// a thread, which is worth it only beside several writes.
	const severalLinks = 4
	if len(kept) == 0 && len(f.dirty) >= severalLinks && f.armed && f.timer.Stop() {
		f.armed = false
	}
	f.dirty = kept
}

// flush writes as much of the link's bytes as its socket takes.
func (m *Mesh) flush(l *link) {
	l.seal()
	if l.buffer == nil {
		return
	}
	self := l.peer == m.config.Rank
	if !self && l.unwritten() > 0 {
		if l.state != up {
			return
		}
		n, err := l.conn.Send(l.out[l.written:], l.lent)
		if err != nil {
			m.fail(l, err)
			return
		}
		own := min(n, len(l.out)-l.written)
		if l.written, l.lent = l.written+own, l.lent[n-own:]; l.unwritten() > 0 {
			m.setCongested(l, true)
			return
		}
	}
	out, spent := l.out, l.buffer
	l.out, l.written, l.buffer, l.lent = nil, 0, nil, nil
	l.usualBytes = min(max(2*len(out), l.usualBytes/2), m.config.Limits.BatchBytes)
	m.setCongested(l, false)
	if self {
		m.consume(l, out)
		m.Wake()
	}
	spent.recycle()
}

func (m *Mesh) setCongested(l *link, congested bool) {
	if l.congested == congested {
		return
	}
	if l.congested = congested; congested {
		m.flusher.congested++
	} else {
		m.flusher.congested--
	}
	if err := l.conn.WatchWrites(congested); err != nil {
		m.fail(l, err)
	}
	m.Wake()
}

// FlushTo writes the batch for one rank now, as far as its socket takes it.
func (m *Mesh) FlushTo(to int) {
	if l := m.usedLink(to); l != nil {
		m.flush(l)
	}
}

// Flush writes every batch now, as far as the sockets take them.
func (m *Mesh) Flush() {
	m.whole.FlushExcept(m.config.Rank)
	m.flusher.prune()
}

// FlushExcept does the part of a Flush that leaves out the batch for one other rank. It
// always delivers the batch for this rank. Flush must follow.
func (m *Mesh) FlushExcept(peer int) {
	peer = m.WholeRank(peer)
	// Delivery to oneself may send, and so add to the list.
	for i := 0; i < len(m.flusher.dirty); i++ {
		if l := m.flusher.dirty[i]; l.peer != peer || peer == m.config.Rank {
			m.flush(l)
		}
	}
}

// Unflushed reports whether Flush may have anything to do.
func (m *Mesh) Unflushed() bool { return len(m.flusher.dirty) > 0 }

func (m *Mesh) flushOverdue() {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	m.flusher.armed = false
	// A goroutine that is reading also writes to full sockets as they drain.
	if m.Flush(); m.flusher.congested > 0 && !m.reader.reading {
		m.flusher.arm()
	}
}
