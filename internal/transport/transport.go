// Package transport declares what the mesh needs of a network: byte streams between
// ranks that never block, and a way to wait for them. Package tcp provides the real
// ones, and package simulator seeded ones.
//
// The interfaces are as low as the system calls, so that everything above them,
// batching and backpressure included, runs the same on both. Their methods are called
// with the mesh's lock held, except for a poll that blocks.
package transport

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

// DefaultTimeout is how long another machine may leave packets unanswered, unless the
// job says otherwise.
const DefaultTimeout = 10 * time.Second

// A Network makes the links of one rank, and polls them.
type Network interface {
	// Listen accepts peers until stop is called. An empty ip means every interface.
	Listen(ip string, h Handler) (port uint16, stop func(), err error)
	// Dial tries to reach a peer until that works or cancel is called.
	Dial(peer int, at Endpoint, h Handler) (cancel func())
	// Poll returns the kept links that are ready. If block is set, it waits for one or
	// for Wake. One goroutine polls at a time, and the result is valid until the next poll.
	Poll(block bool) []Readiness
	// PollAmong is Poll for some of the links, with a limit to the wait.
	PollAmong(links []Interest, timeout time.Duration) []Readiness
	// Linger has the next Poll that blocks keep its core awake for a moment, while it
	// gives way to any other process.
	Linger()
	// Wake ends the current poll, or else the next.
	Wake()
	Close()
}

// A Link is a connection to a peer that has shown the job's secret.
type Link interface {
	// Keep makes this the one link to its peer, and has Poll report when it can be read.
	Keep() error
	// WatchWrites sets whether Poll also reports when it can be written.
	WatchWrites(watch bool) error
	// Send writes first and then second, as far as the link takes them now. What it counts
	// is with the kernel. The next call must begin with all the bytes that it did not count.
	Send(first, second []byte) (int, error)
	// Receive reads what has arrived, which may be nothing. The stream ends with io.EOF.
	Receive(into []byte) (int, error)
	// Buffered reports whether Receive may have more to give although Poll does not say so.
	// It turns false after a bounded number of bytes.
	Buffered() bool
	// Unanswered reports whether the other machine has been silent for the interval
	// although it owes an answer.
	Unanswered(interval time.Duration) bool
	Close()
}

// An Endpoint is where a rank listens.
type Endpoint struct {
	Addresses []string
	Port      uint16
	// Encrypt has the link use TLS. The rank that listens follows the one that dials.
	Encrypt bool
}

// A Handler takes new links, and keeps or closes each. It is called without the lock.
//
// Two ranks may dial each other at once. A dial from the higher rank always
// succeeds. One from the lower succeeds only if the higher keeps the link, and the
// Network repeats it otherwise.
type Handler interface {
	// Linked takes a link that was accepted or dialled. A remote one leaves the machine.
	Linked(peer int, l Link, accepted, remote bool)
	// Unreachable says that a dial, which goes on, has failed for the time-out, or
	// passes on a *ShortageError. If that kept the rank from accepting, peer is itself.
	Unreachable(peer int, cause error)
}

// An Interest is a link to wait for: to read always, and to write if Write is set.
type Interest struct {
	Link  Link
	Write bool
}

// Readiness is what the link to a peer can do.
type Readiness struct {
	Peer        int
	Read, Write bool
}

// Woken is the Peer of a Readiness that stands for a Wake.
const Woken = -1

// A ShortageError says that this rank has waited in vain for a descriptor or for
// kernel memory to make a link with. The peer is not to blame.
type ShortageError struct {
	Waited time.Duration
	Err    error
}

func (e *ShortageError) Error() string {
	lacking, cure := "memory", "use less memory on this host"
	switch {
	case errors.Is(e.Err, syscall.EMFILE):
		lacking, cure = "file descriptors", "keep fewer files open, or raise the limit with ulimit -n"
	case errors.Is(e.Err, syscall.ENFILE):
		lacking, cure = "file descriptors", "keep fewer files open on this host, or raise its limit with sysctl fs.file-max"
	}
	return fmt.Sprintf("out of %s for %v, and so cannot link to another rank (%v): %s", lacking, e.Waited.Round(100*time.Millisecond), e.Err, cure)
}

func (e *ShortageError) Unwrap() error { return e.Err }
