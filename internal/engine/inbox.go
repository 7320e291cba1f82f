package engine

import "github.com/ftrun/ftrun/internal/mesh"

type frameQueue struct {
	frames []*mesh.Frame
	first  int
}

func (q *frameQueue) len() int { return len(q.frames) - q.first }

func (q *frameQueue) push(f *mesh.Frame) {
	if q.first > len(q.frames)/2 {
		q.frames, q.first = append(q.frames[:0], q.frames[q.first:]...), 0
	}
	q.frames = append(q.frames, f)
}

func (q *frameQueue) pop() *mesh.Frame {
	q.first++
	return q.frames[q.first-1]
}

func (q *frameQueue) release() {
	for q.len() > 0 {
		q.pop().Release()
	}
}

// A phaseStep is the state of an open phase that the protocol reads and changes.
type phaseStep struct {
	// Label matches no frame unless the phase has a step of its own. It has none
	// when the rank was already agreeing on a crash as the phase opened.
	Label            mesh.Label
	inbox            frameQueue
	running, passive bool
	holds            int
	stats            PhaseStats
}

// A collectiveStep holds the traffic of a collective's open step.
type collectiveStep struct {
	// label lacks its Tag, which is a frame's part.
	label mesh.Label
	// channels is by peer. Those of small steps are used again.
	channels map[int]*channel
}

// A channel is a step's traffic with one peer. The pieces in each direction count
// their bytes, so that a piece can be read straight into its place.
type channel struct {
	inbox          frameQueue
	sent, received uint64
}

// keptChannels is enough for a rank's neighbours in the tree.
const keptChannels = 16

func (s *collectiveStep) channel(peer int) *channel {
	ch := s.channels[peer]
	if ch == nil {
		if s.channels == nil {
			s.channels = map[int]*channel{}
		}
		ch = new(channel)
		s.channels[peer] = ch
	}
	return ch
}

func (s *collectiveStep) labelOf(part uint64) mesh.Label {
	label := s.label
	label.Tag = part
	return label
}
