package rank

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
