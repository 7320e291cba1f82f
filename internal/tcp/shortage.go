package tcp

import (
	"context"
	"errors"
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
type backoff struct{ limit, waited time.Duration }

// newBackoff gives up before a waiting peer does, whose report could get the peer
// itself fenced.
func (s *Network) newBackoff() backoff { return backoff{limit: s.config.Timeout - s.config.Timeout/10} }

// pause returns a *transport.ShortageError if it is time to give up.
func (b *backoff) pause(cause error) error {
	if b.waited >= b.limit {
		return &transport.ShortageError{Waited: b.waited, Err: cause}
	}
	began := time.Now()
	time.Sleep(shortagePause)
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
