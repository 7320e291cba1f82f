package rank

import "github.com/ftrun/ftrun/comm"

type frameQueue struct {
	frames []*comm.Frame
	first  int
}

func (q *frameQueue) len() int { return len(q.frames) - q.first }

func (q *frameQueue) push(f *comm.Frame) {
	if q.first > len(q.frames)/2 {
		q.frames, q.first = append(q.frames[:0], q.frames[q.first:]...), 0
	}
	q.frames = append(q.frames, f)
}

func (q *frameQueue) pop() *comm.Frame {
	q.first++
	return q.frames[q.first-1]
}

func (q *frameQueue) release() {
	for q.len() > 0 {
		q.pop().Release()
	}
}
