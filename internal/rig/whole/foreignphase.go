package whole

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// record returns the bytes of a vertex, which others may follow.
func (v vertex) record() []byte {
	return append(binary.BigEndian.AppendUint64(nil, v.key), byte(v.depth))
}

func vertexOf(record []byte) vertex { return vertex{binary.BigEndian.Uint64(record), int(record[8])} }

// A foreignWalk is the program's side of a foreign phase. Like the bindings, it holds its messages back
// until it is told to flush.
type foreignWalk struct {
	*player
	phase *foreign.Phase
	alive []int
	held  []foreign.Run
	// sent and handled count messages by rank, and each ends in its number.
	sent, handled []byte
	// awaited counts the trees that this rank has sent out, and for which no empty message has come back.
	awaited  int
	sum      uint64
	handling bool
}

// rootDepth marks the vertices whose receivers answer.
const rootDepth = 2

func (p *player) foreignPhase(n *node, x uint64) (uint64, error) {
	alive, place := p.survivors()
	f := &foreignWalk{player: p, phase: foreign.NewPhase(p.w, "vertices"), alive: alive, sent: make([]byte, p.w.Size()), handled: make([]byte, p.w.Size())}
	for i := place; i <= n.count; i += len(alive) {
		f.awaited++
		f.send(vertex{mix(x, uint64(i)), rootDepth})
	}
	// An error of Send or Poll also fails Run.
	if p.border(); n.pick("Poll", 4) > 0 {
		f.poll(n.pick("Poll", 4) > 1)
	}
	doomed := foreign.Doomed(p.w)
	switch err := f.phase.Run(f.handle, f.flush); {
	case err != nil:
		return 0, err
	case doomed:
		return 0, errors.New("a foreign phase was doomed, and has succeeded")
	case f.awaited != 0 || f.phase.InUse() || foreign.InPhase(p.w):
		return 0, fmt.Errorf("a foreign phase is unfinished after Run, with %d answers missing", f.awaited)
	}
	p.border()
	return rank.Allreduce(p.w, f.sum, add)
}

func (f *foreignWalk) poll(untilAnswered bool) {
	// The loop ends with the answers, a crash, or the job's time-out.
	for pause := 10 * time.Microsecond; f.phase.Poll(f.handle, f.flush) == nil && untilAnswered && f.awaited > 0; pause = min(2*pause, time.Second) {
		if foreign.Doomed(f.w) {
			f.count("Doomed ends a loop that polls a foreign phase")
			return
		}
		f.sleep(pause)
	}
}

func (f *foreignWalk) send(v vertex) {
	to := f.alive[v.key%uint64(len(f.alive))]
	f.hold(to, slices.Concat(v.record(), make([]byte, v.key>>32%2*6), []byte{f.sent[to]}))
	f.sent[to]++
}

func (f *foreignWalk) hold(to int, record []byte) {
	if last := len(f.held) - 1; last < 0 || f.held[last].Peer != to || f.held[last].Size != len(record) {
		f.held = append(f.held, foreign.Run{Peer: to, Size: len(record)})
	}
	r := &f.held[len(f.held)-1]
	r.Bytes, r.Count, r.Messages = append(r.Bytes, record...), r.Count+1, r.Messages+1
}

func (f *foreignWalk) flush() error {
	runs := f.held
	f.held = nil
	return f.phase.Send(runs...)
}

func (f *foreignWalk) handle(r foreign.Run) (_ int, err error) {
	switch {
	case f.handling || !f.phase.InUse() || !foreign.InPhase(f.w):
		return 0, errors.New("a foreign handler runs inside another, or outside its phase")
	case r.Size > 0 && uintptr(unsafe.Pointer(&r.Bytes[0]))%16 != 0:
		return 0, errors.New("a run of messages is not aligned")
	case len(f.held) > 0:
		f.count("a foreign handler runs while messages are held back")
	}
	f.handling = true
	defer func() { f.handling = false }()
	if r.Size == 0 {
		f.awaited -= r.Count
		return r.Count, nil
	}
	for record := range slices.Chunk(r.Bytes, r.Size) {
		err = cmp.Or(err, f.visit(r.Peer, record))
	}
	// A handler may change its run.
	clear(r.Bytes)
	return r.Count, err
}

func (f *foreignWalk) visit(from int, record []byte) error {
	if f.handled[from]++; record[len(record)-1] != f.handled[from]-1 {
		return fmt.Errorf("a foreign message from rank %d is out of order", from)
	}
	v := vertexOf(record)
	if f.sum += v.key; v.depth == rootDepth {
		f.hold(from, nil)
	}
	for _, child := range v.children() {
		f.send(child)
	}
	switch v.key >> 40 % 8 {
	case 0:
		return f.phase.Poll(f.handle, f.flush)
	case 1:
		// Frames pile up meanwhile.
		f.sleep(f.pause(v.key, 100*time.Millisecond))
	}
	return nil
}
