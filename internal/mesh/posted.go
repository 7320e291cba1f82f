package mesh

// A landing is memory of the receiver's into which large messages are read.
type landing struct {
	// link is nil once no further frame may land.
	link   *link
	label  Label
	memory []byte
	// A run takes any number of frames, each at its Seq minus base. Otherwise one
	// message lands, but for its first skip bytes.
	run  bool
	base uint64
	skip int
	// buffer is that of the frame which has landed, or is landing. Its bytes from at
	// on are in place instead. Outside a run, the buffer meanwhile holds what was in
	// place before.
	buffer *buffer
	at     int
	place  []byte
}

// PostReceive offers memory for the next message of that Kind and Tag from a rank. If
// it has that label, is alone in its frame and fits, all but its first skip bytes may be
// read into memory. EndReceive must follow before the Body of any frame is used.
func (m *Mesh) PostReceive(from int, label Label, skip int, memory []byte) {
	m.landing = landing{link: m.link(from), label: label, skip: skip, memory: memory}
}

// PostPieces offers memory for any number of frames from a rank, until EndReceive(nil).
// A frame with that label belongs at its Seq minus base. If it is read there, its Body
// is that part of memory.
func (m *Mesh) PostPieces(from int, label Label, base uint64, memory []byte) {
	m.landing = landing{link: m.link(from), label: label, memory: memory, run: true, base: base}
}

// EndReceive ends the one receive that may be posted at a time, and reports whether the
// message of f, which may be nil, is in its memory. If not, the memory of a PostReceive
// is as it was. Every other frame is whole again afterwards.
func (m *Mesh) EndReceive(f *Frame) bool {
	if b := m.landing.buffer; b != nil && f == &b.frame {
		m.landing = landing{}
		return true
	}
	m.landing.withdraw()
	return false
}

// withdraw ends the offer, and moves what has landed back into its frame.
func (g *landing) withdraw() {
	switch b := g.buffer; {
	case b == nil:
	case g.run:
		copy(b.bytes[g.at:], g.place)
	default:
		swap(b.bytes[g.at:], g.place)
	}
	*g = landing{}
}

// delivered takes note of a whole frame.
func (g *landing) delivered(f *Frame) {
	switch {
	case g.link == nil || g.link.peer != f.From:
	case g.run && g.buffer == f.buffer:
		f.Body, g.buffer = g.place, nil
	case !g.run && f.Kind == g.label.Kind && f.Tag == g.label.Tag:
		// This frame is the one that the receiver gets, wherever it lies.
		g.link = nil
	}
}

// peekBytes is how much is read for the header of a frame that may land.
const peekBytes = 4 << 10

// target returns where a link's next bytes go: to the rest of its partial frame,
// or else to scratch, along with whatever follows.
func (m *Mesh) target(l *link) (into []byte, direct bool) {
	b, g := l.partial, &m.landing
	if b == nil && g.link == l {
		return m.scratch[:min(len(m.scratch), peekBytes)], false
	}
	if b == nil || (l.missing < m.config.Limits.BatchBytes && g.buffer != b) {
		return m.scratch, false
	}
	have, whole := len(b.bytes), b.bytes[:len(b.bytes)+l.missing]
	if g.link == l && g.buffer == nil && have >= maxHeaderBytes+g.skip {
		g.offer(b, whole)
	}
	if g.buffer == b {
		return g.place[have-g.at:], true
	}
	return whole[have:], true
}

// offer lets a frame land from now on, if it may.
func (g *landing) offer(b *buffer, whole []byte) {
	var f Frame
	if f.parse(whole) != nil || f.Label != g.label || f.Count != 1 {
		return
	}
	start, size := uint64(0), len(f.Body)-g.skip
	if g.run {
		start = f.Seq - g.base
	}
	if size > len(g.memory) || start > uint64(len(g.memory)-size) {
		return
	}
	g.buffer, g.at, g.place = b, len(whole)-size, g.memory[start:][:size]
	arrived := whole[g.at:len(b.bytes)]
	if g.run {
		copy(g.place, arrived)
		return
	}
	// The sender is still writing, so saving the old bytes now costs little time.
	copy(whole[len(b.bytes):], g.place[len(arrived):])
	swap(arrived, g.place)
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
