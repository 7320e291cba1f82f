package mesh

import "fmt"

// outbound is the sending half of a link.
type outbound struct {
	// out[written:] waits to be written. Its last frame is an open batch of count
	// messages if count > 0, with its header at out[headerAt:bodyAt] and room bytes to go.
	out              []byte
	label            Label
	opener           *Mesh
	count, room      int
	headerAt, bodyAt int
	written          int
	buffer           *buffer
	// lent is the sender's own memory, and follows out. No batch is open beside it.
	lent []byte
	// usualBytes sizes the next buffer, so that a quiet link takes little memory.
	usualBytes       int
	dirty, congested bool
}

// Extend adds a message to the open batch for a rank, and returns the memory to fill in.
// It returns nil if that batch is full, has left, or has another label or context.
func (m *Mesh) Extend(to int, label *Label, size int) []byte {
	if uint(to) >= uint(len(m.links)) {
		return nil
	}
	l := m.links[to]
	if l == nil || size > l.room || l.label != *label || l.opener != m {
		return nil
	}
	l.room -= size
	l.count++
	l.out = l.out[:len(l.out)+size]
	return l.out[len(l.out)-size:]
}

// Send begins a batch with a copy of head and tail as its first message. It never
// blocks: follow it with AwaitRoom.
func (m *Mesh) Send(to int, label Label, seq uint64, head, tail []byte) {
	l := m.link(to)
	if !m.begin(l, label, seq, head, tail) {
		return
	}
	if l.room == 0 && l.unwritten() >= m.config.Limits.BatchBytes {
		m.flush(l)
	}
	l.copyLent()
	m.flusher.schedule(l)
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
		m.flusher.schedule(l)
	}
	return l
}

// begin opens a frame on a link, and reports false if the link is gone.
func (m *Mesh) begin(l *link, label Label, seq uint64, head, tail []byte) bool {
	size, batchBytes := len(head)+len(tail), m.config.Limits.BatchBytes
	if size > MaxMessageBytes {
		panic(fmt.Sprintf("comm: message of %d bytes exceeds MaxMessageBytes", size))
	}
	l.seal()
	if l.unwritten()+maxHeaderBytes+size > batchBytes {
		m.flush(l)
		// Delivery to oneself may have opened another batch.
		l.seal()
	}
	if l.state == gone {
		return false
	}
	m.dialer.want(l)
	l.copyLent()
	// A large message goes from the caller's memory straight to the socket.
	l.open(m, label, seq, head, tail, len(tail) >= batchBytes && l.peer != m.config.Rank, batchBytes)
	return true
}

// open begins a frame. If lend is set, that is complete and tail is not copied.
func (o *outbound) open(m *Mesh, label Label, seq uint64, head, tail []byte, lend bool, batchBytes int) {
	if lend {
		o.lent, tail = tail, nil
	}
	o.reserve(maxHeaderBytes + len(head) + len(tail))
	o.headerAt = len(o.out)
	o.out = appendHeader(o.out, m.context, label, seq)
	o.bodyAt = len(o.out)
	if o.out = append(append(o.out, head...), tail...); lend {
		completeHeader(o.out[o.headerAt:o.bodyAt], 1, len(head)+len(o.lent))
		return
	}
	o.label, o.opener, o.count = label, m, 1
	o.room = max(min(cap(o.out), o.written+batchBytes)-len(o.out), 0)
}

func (o *outbound) unwritten() int { return len(o.out) - o.written + len(o.lent) }

// copyLent copies what is lent, so that the sender may change its memory again.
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
