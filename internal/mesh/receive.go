package mesh

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

var errClosedByPeer = errors.New("connection closed by the peer")

// inbound is the receiving half of a link: the frame that has partly arrived.
type inbound struct {
	prefix     [prefixBytes]byte
	prefixRead int
	partial    *buffer
	missing    int
}

// read reads once from a link's socket, so that no link starves the others. It takes all
// that this brings, since no poll would report what stayed in the link.
func (m *Mesh) read(l *link) {
	m.receive(l)
	for l.state == up && l.conn.Buffered() {
		m.receive(l)
	}
}

func (m *Mesh) receive(l *link) {
	into, direct := m.posted.target(l, m.reader.scratch, m.config.Limits.BatchBytes)
	switch n, err := l.conn.Receive(into); {
	case errors.Is(err, io.EOF):
		m.fail(l, errClosedByPeer)
	case err != nil:
		m.fail(l, err)
	case n == 0:
	case direct:
		m.arrived(l, n)
	default:
		m.consume(l, into[:n])
	}
}

// consume cuts the next bytes of a link's stream into frames.
func (m *Mesh) consume(l *link, data []byte) {
	for len(data) > 0 && l.state != gone {
		if l.partial == nil {
			n := copy(l.prefix[l.prefixRead:], data)
			if data, l.prefixRead = data[n:], l.prefixRead+n; l.prefixRead < prefixBytes {
				return
			}
			size := binary.BigEndian.Uint32(l.prefix[:])
			if size > maxFrameBytes {
				m.fail(l, fmt.Errorf("frame of %d bytes exceeds the limit of %d", size, maxFrameBytes))
				return
			}
			l.inbound = inbound{partial: newBuffer(int(size)), missing: int(size)}
		}
		have := len(l.partial.bytes)
		n := copy(l.partial.bytes[have:have+l.missing], data)
		data = data[n:]
		m.arrived(l, n)
	}
}

// arrived accounts for n more bytes of the partial frame, and delivers it if
// they were the last.
func (m *Mesh) arrived(l *link, n int) {
	b := l.partial
	b.bytes = b.bytes[:len(b.bytes)+n]
	if l.missing -= n; l.missing > 0 {
		return
	}
	l.partial = nil
	f := &b.frame
	if err := f.parse(b.bytes); err != nil {
		m.fail(l, err)
		return
	}
	if f.Kind == kindProbe {
		if l.congested {
			m.backpressure.probed(probe{origin: f.Tag, serial: f.Seq})
		}
		b.recycle()
		return
	}
	f.From, f.mesh, f.buffer = l.peer, m, b
	m.posted.delivered(f)
	m.backpressure.held += cap(b.bytes)
	m.config.Deliver(f)
}
