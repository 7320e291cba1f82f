package mesh

import "fmt"

// outbound is the sending half of a link.
type outbound struct {
	// out[written:] waits to be written. Its last frame is an open batch of count
	// messages if count > 0, whose header is out[headerAt:bodyAt].
	out              []byte
	label            Label
	count            int
	room             int
	headerAt, bodyAt int
	written          int
	buffer           *buffer
	// lent is the sender's own memory, and follows out. No batch is open beside it.
	lent []byte
	// usualBytes sizes the next buffer, so that a quiet link takes little memory.
	usualBytes       int
	dirty, congested bool
}

// Extend adds a message of size bytes, at least one, to the batch that the last
// Send to that rank began, and returns the memory to fill in before the lock is
// released. It returns nil if that batch is full, has left or has another label.
func (m *Mesh) Extend(to int, label *Label, size int) []byte {
	if uint(to) >= uint(len(m.links)) {
		return nil
	}
	l := m.links[to]
	if l == nil || size > l.room || l.label != *label {
		return nil
	}
	l.room -= size
	l.count++
	l.out = l.out[:len(l.out)+size]
	return l.out[len(l.out)-size:]
}

// Send begins a batch whose first message is a copy of head and then tail. The
// batch leaves when it is full, on Flush, or after a short delay. Send never
// blocks: follow it with AwaitRoom. It panics on a message of more than
// MaxMessageBytes.
func (m *Mesh) Send(to int, label Label, seq uint64, head, tail []byte) {
	l := m.link(to)
	if !m.begin(l, label, seq, head, tail) {
		return
	}
	if l.room == 0 && l.unwritten() >= m.config.Limits.BatchBytes {
		m.flush(l)
	}
	l.copyLent()
	m.flushLater(l)
}

// SendNow is Send for a message that leaves at once, after those before it.
func (m *Mesh) SendNow(to int, label Label, seq uint64, head, tail []byte) {
	m.lend(to, label, seq, head, tail).copyLent()
}

// SendAndWait is SendNow and then AwaitRoom, but it copies a large tail only if the
// wait is stopped. Nothing may change tail meanwhile.
func (m *Mesh) SendAndWait(to int, label Label, seq uint64, head, tail []byte, stop func() bool) {
	l := m.lend(to, label, seq, head, tail)
	m.AwaitRoom(to, stop)
	l.copyLent()
}

// lend is SendNow, but may leave tail lent to the link that it returns.
func (m *Mesh) lend(to int, label Label, seq uint64, head, tail []byte) *link {
	l := m.link(to)
	if m.begin(l, label, seq, head, tail) {
		m.flush(l)
		m.flushLater(l)
	}
	return l
}

func (m *Mesh) begin(l *link, label Label, seq uint64, head, tail []byte) bool {
	size := len(head) + len(tail)
	if size > MaxMessageBytes {
		panic(fmt.Sprintf("comm: message of %d bytes exceeds MaxMessageBytes", size))
	}
	l.seal()
	if l.unwritten()+maxHeaderBytes+size > m.config.Limits.BatchBytes {
		m.flush(l)
		// Delivery to oneself may have opened another batch.
		l.seal()
	}
	if l.state == gone {
		return false
	}
	m.want(l)
	l.copyLent()
	// A large message goes from the caller's memory straight to the socket.
	direct := len(tail) >= m.config.Limits.BatchBytes && l.peer != m.config.Rank
	if direct {
		l.reserve(maxHeaderBytes + len(head))
	} else {
		l.reserve(maxHeaderBytes + size)
	}
	l.headerAt = len(l.out)
	l.out = appendHeader(l.out, label, seq)
	l.bodyAt = len(l.out)
	l.out = append(l.out, head...)
	if direct {
		completeHeader(l.out[l.headerAt:l.bodyAt], 1, size)
		l.lent = tail
		return true
	}
	l.out = append(l.out, tail...)
	l.label, l.count = label, 1
	l.room = max(min(cap(l.out), l.written+m.config.Limits.BatchBytes)-len(l.out), 0)
	return true
}

func (o *outbound) unwritten() int { return len(o.out) - o.written + len(o.lent) }

// copyLent gives the sender its memory back.
func (o *outbound) copyLent() {
	if len(o.lent) > 0 {
		o.reserve(len(o.lent))
		o.out, o.lent = append(o.out, o.lent...), nil
	}
}

// seal closes the open batch.
func (o *outbound) seal() {
	if o.count > 0 {
		completeHeader(o.out[o.headerAt:o.bodyAt], o.count, len(o.out)-o.bodyAt)
		o.count, o.room = 0, 0
	}
}

// reserve makes room for size more bytes. No batch may be open.
func (o *outbound) reserve(size int) {
	if len(o.out)+size <= cap(o.out) {
		return
	}
	unwritten := o.out[o.written:]
	grown := newBuffer(max(len(unwritten)+max(size, len(unwritten)), o.usualBytes))
	o.out, o.written = grown.bytes[:len(unwritten)], 0
	copy(o.out, unwritten)
	if o.buffer != nil {
		o.buffer.recycle()
	}
	o.buffer = grown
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
		m.congested++
	} else {
		m.congested--
	}
	if err := l.conn.WatchWrites(congested); err != nil {
		m.fail(l, err)
	}
	m.Wake()
}

// FlushTo writes the batch for one rank now, as far as its socket takes it.
func (m *Mesh) FlushTo(to int) {
	if l := m.links[to]; l != nil {
		m.flush(l)
	}
}

// Flush writes every batch now, as far as the sockets take them. The rest follows
// by itself.
func (m *Mesh) Flush() {
	// Delivery to oneself may send, and so add to the list.
	for i := 0; i < len(m.dirty); i++ {
		m.flush(m.dirty[i])
	}
	kept := m.dirty[:0]
	for _, l := range m.dirty {
		if l.dirty = l.buffer != nil; l.dirty {
			kept = append(kept, l)
		}
	}
	// A timer left running would cut the next batches short. Setting it again wakes
	// a thread, which is worth it only beside several writes.
	const severalLinks = 4
	if len(kept) == 0 && len(m.dirty) >= severalLinks && m.flushArmed && m.flushTimer.Stop() {
		m.flushArmed = false
	}
	m.dirty = kept
}

// Unflushed reports whether Flush may have anything to do.
func (m *Mesh) Unflushed() bool { return len(m.dirty) > 0 }

func (m *Mesh) flushLater(l *link) {
	if l.buffer == nil {
		return
	}
	if !l.dirty {
		l.dirty, m.dirty = true, append(m.dirty, l)
	}
	m.armFlush()
}

func (m *Mesh) armFlush() {
	switch {
	case m.flushArmed || m.closed:
	case m.flushTimer == nil:
		m.flushArmed, m.flushTimer = true, m.config.Clock.AfterFunc(m.config.Limits.FlushDelay, m.flushOverdue)
	default:
		m.flushArmed = true
		m.flushTimer.Reset(m.config.Limits.FlushDelay)
	}
}

func (m *Mesh) flushOverdue() {
	m.config.Lock.Lock()
	defer m.config.Lock.Unlock()
	m.flushArmed = false
	// A goroutine that is reading also writes to full sockets as they drain.
	if m.Flush(); m.congested > 0 && !m.reading {
		m.armFlush()
	}
}
