package tcp

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/transport"
)

const (
	shortagePause = 10 * time.Millisecond
	// longestPause keeps a stall of this process from counting as a shortage.
	longestPause = 200 * time.Millisecond
)

// isShortage reports whether a call failed for want of descriptors or kernel memory.
// ENOSPC is epoll's, at the limit to a user's watches, which stands for memory.
func isShortage(err error) bool {
	errno, _ := errors.AsType[unix.Errno](err)
	return errno == unix.EMFILE || errno == unix.ENFILE || errno == unix.ENOBUFS || errno == unix.ENOMEM || errno == unix.ENOSPC
}

// A backoff paces the tries of a call during a shortage.
type backoff struct {
	limit, waited   time.Duration
	unauthenticated *unauthenticated
}

// newBackoff gives up before a waiting peer does, because the launcher could answer
// the peer's report by fencing the peer.
func (s *Network) newBackoff() backoff {
	return backoff{limit: s.config.Timeout - s.config.Timeout/10, unauthenticated: &s.unauthenticated}
}

// pause returns a *transport.ShortageError if it is time to give up. Otherwise it waits, and
// frees the descriptor of the oldest connection if that has not shown the secret meanwhile.
func (b *backoff) pause(cause error) error {
	if b.waited >= b.limit {
		return &transport.ShortageError{Waited: b.waited, Err: cause}
	}
	began, oldest := time.Now(), b.unauthenticated.oldest()
	time.Sleep(shortagePause)
	b.unauthenticated.evict(oldest)
	b.waited += min(time.Since(began), longestPause)
	return nil
}

// retry repeats a call for as long as a shortage may last.
func (s *Network) retry(ctx context.Context, call func() error) error {
	for b := s.newBackoff(); ; {
		err := call()
		if !isShortage(err) || ctx.Err() != nil {
			return err
		}
		if err := b.pause(err); err != nil {
			return err
		}
	}
}

// A reserve is a descriptor kept for detach, which needs a second one for a moment. New
// connections wait until it is held, or they would take each descriptor that comes free
// and none of them could become a link.
type reserve struct {
	mu sync.Mutex
	// file is nil while the descriptor is released.
	file   *os.File
	closed bool
	// handshakes counts the connections that may come to need it.
	handshakes atomic.Int32
}

// acquire fails if a shortage keeps the descriptor from being held.
func (r *reserve) acquire() (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.file == nil && !r.closed {
		if r.file, err = os.Open(os.DevNull); isShortage(err) {
			return errors.Unwrap(err)
		}
	}
	return nil
}

// release frees the descriptor, and reports whether it was held.
func (r *reserve) release() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	file := r.file
	r.file = nil
	return file.Close() == nil
}

// beginHandshake counts a connection until end is called, which follows its closing.
func (r *reserve) beginHandshake() (end func()) {
	r.handshakes.Add(1)
	return func() {
		_ = r.acquire()
		r.handshakes.Add(-1)
	}
}

func (r *reserve) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, r.file, r.closed = r.file.Close(), nil, true
}
