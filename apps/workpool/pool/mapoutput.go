package pool

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"

	"github.com/ftrun/ftrun/internal/scheduler"
)

// Output returns the standard output and error of the map's task that was given
// ctx. What it writes there appears whole when it ends, and once: that of an
// attempt that is repeated is dropped. Outside a task they are the process's own.
func Output(ctx context.Context) (stdout, stderr io.Writer) {
	if a, ok := ctx.Value(attemptKey{}).(*attempt); ok {
		return &a.streams[scheduler.Stdout], &a.streams[scheduler.Stderr]
	}
	return os.Stdout, os.Stderr
}

// KeepOutput is for a task that may not get to its end, as after SIGTERM. If the job ends
// before the task does, its [Output] is printed all the same. KeepOutput, and each later
// write, returns once the launcher has that output, so the rank may then die. In a job of
// one rank it is printed at once.
func KeepOutput(ctx context.Context) {
	if a, ok := ctx.Value(attemptKey{}).(*attempt); ok {
		a.streams[scheduler.Stdout].keep()
		a.streams[scheduler.Stderr].keep()
	}
}

// A taskStream sends what a task writes to the scheduler, a chunk at a time, and the
// next only when the scheduler has stored the last. It is safe for concurrent use.
type taskStream struct {
	life context.Context
	send func(data []byte, keep bool)

	mu   sync.Mutex
	room sync.Cond
	tail []byte
	// sending says that a chunk is on its way, and keeping that no data may wait here.
	sending, keeping, closed bool
}

func (s *taskStream) Write(data []byte) (written int, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for written < len(data) {
		switch {
		case s.closed || s.life.Err() != nil:
			return written, errors.New("pool: the task has ended")
		case len(s.tail) < scheduler.ChunkBytes:
			n := min(len(data)-written, scheduler.ChunkBytes-len(s.tail))
			s.tail = append(s.tail, data[written:written+n]...)
			written += n
		case s.sending:
			s.wait()
		default:
			s.send(s.tail, s.keeping)
			s.tail, s.sending = make([]byte, 0, scheduler.ChunkBytes), true
		}
	}
	if s.keeping {
		s.flush()
	}
	return written, nil
}

func (s *taskStream) keep() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keeping = true
	s.flush()
}

// flush sends even an empty tail, since that tells the scheduler to keep what came before.
func (s *taskStream) flush() {
	s.awaitReceipt()
	if !s.closed && s.life.Err() == nil {
		s.send(s.tail, true)
		s.tail, s.sending = nil, true
		s.awaitReceipt()
	}
}

func (s *taskStream) awaitReceipt() {
	for s.sending {
		s.wait()
	}
}

// wait returns when the scheduler has stored a chunk, or never will.
func (s *taskStream) wait() {
	defer context.AfterFunc(s.life, s.stored)()
	s.room.Wait()
}

func (s *taskStream) stored() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sending = false
	s.room.Broadcast()
}

// close returns what has not been sent. It waits for the last receipt, which
// another attempt at the task could otherwise take for its own.
func (s *taskStream) close() []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.awaitReceipt()
	return s.tail
}
