package mesh

// A postedReceive is memory of the receiver's into which large messages are read.
type postedReceive struct {
	// link is nil once no further frame may match.
	link    *link
	context Context
	label   Label
	memory  []byte
	// With pieces, any number of frames match, each at its Seq minus base. Otherwise one
	// message does, without its first skip bytes.
	pieces bool
	base   uint64
	skip   int
	// buffer belongs to the frame that has matched. Its bytes from offset at on are read
	// into place instead. For one message, the buffer meanwhile saves what place held.
	buffer *buffer
	at     int
	place  []byte
}

// PostReceive offers memory for the next message of that Kind and Tag from a rank. If
// it has that label, is alone in its frame and fits, all but its first skip bytes may be
// read into memory. EndReceive must follow before the Body of any frame is used.
func (m *Mesh) PostReceive(from int, label Label, skip int, memory []byte) {
	m.posted = postedReceive{link: m.link(from), context: m.context, label: label, skip: skip, memory: memory}
}

// PostPieces offers memory for any number of frames from a rank, until EndReceive(nil).
// A frame with that label belongs at its Seq minus base. If it is read there, its Body
// is that part of memory.
func (m *Mesh) PostPieces(from int, label Label, base uint64, memory []byte) {
	m.posted = postedReceive{link: m.link(from), context: m.context, label: label, memory: memory, pieces: true, base: base}
}

// EndReceive ends the one receive that may be posted at a time, and reports whether the
// message of f, which may be nil, is in its memory. If not, the memory of a PostReceive
// is as it was. Every other frame is whole again afterwards.
func (m *Mesh) EndReceive(f *Frame) bool {
	if b := m.posted.buffer; b != nil && f == &b.frame {
		m.posted = postedReceive{}
		return true
	}
	m.posted.withdraw()
	return false
}

// withdraw ends the offer, and moves what was read in place back into its frame.
func (p *postedReceive) withdraw() {
	switch b := p.buffer; {
	case b == nil:
	case p.pieces:
		copy(b.bytes[p.at:], p.place)
	default:
		swap(b.bytes[p.at:], p.place)
	}
	*p = postedReceive{}
}

// delivered takes note of a whole frame.
func (p *postedReceive) delivered(f *Frame) {
	switch {
	case p.link == nil || p.link.peer != f.From:
	case p.pieces && p.buffer == f.buffer:
		f.Body, p.buffer = p.place, nil
	case !p.pieces && f.Kind == p.label.Kind && f.Tag == p.label.Tag && f.Context == p.context:
		// This frame is the one that the receiver gets, wherever it lies.
		p.link = nil
	}
}

// peekBytes is how much is read for the header of a frame that may match.
const peekBytes = 4 << 10

// target returns where a link's next bytes go: directly to the rest of its partial frame,
// if that is large or has matched, or else to scratch, along with whatever follows.
func (p *postedReceive) target(l *link, scratch []byte, large int) (into []byte, direct bool) {
	b := l.partial
	if b == nil && p.link == l {
		return scratch[:min(len(scratch), peekBytes)], false
	}
	if b == nil || (l.missing < large && p.buffer != b) {
		return scratch, false
	}
	have, whole := len(b.bytes), b.bytes[:len(b.bytes)+l.missing]
	if p.link == l && p.buffer == nil && have >= maxHeaderBytes+p.skip {
		p.match(b, whole)
	}
	if p.buffer == b {
		return p.place[have-p.at:], true
	}
	return whole[have:], true
}

// match has the rest of a frame read in place, if the frame is the expected one.
func (p *postedReceive) match(b *buffer, whole []byte) {
	var f Frame
	if f.parse(whole) != nil || f.Label != p.label || f.Context != p.context || f.Count != 1 {
		return
	}
	start, size := uint64(0), len(f.Body)-p.skip
	if p.pieces {
		start = f.Seq - p.base
	}
	if size > len(p.memory) || start > uint64(len(p.memory)-size) {
		return
	}
	p.buffer, p.at, p.place = b, len(whole)-size, p.memory[start:][:size]
	arrived := whole[p.at:len(b.bytes)]
	if p.pieces {
		copy(p.place, arrived)
		return
	}
	// The sender is still writing, so saving the old bytes now costs little time.
	copy(whole[len(b.bytes):], p.place[len(arrived):])
	swap(arrived, p.place)
}

// swap exchanges the bytes of a with the first of b.
func swap(a, b []byte) {
	var held [4096]byte
	for len(a) > 0 {
		n := copy(held[:], a)
		copy(a[:n], b)
		copy(b, held[:n])
		a, b = a[n:], b[n:]
	}
}
