package tcp

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/transport"
)

type poller struct {
	epoll  int
	events [128]unix.EpollEvent
	// gate opens at the first long wait. Linux adds sockets to a nested epoll
	// instance under one lock for the whole host, so it must not open earlier.
	gate *gate
	// parked says that the last wait gave the processor back.
	parked bool
	waits  int64
}

func (s *Network) openPoller() (err error) {
	if s.poller.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return err
	}
	return s.poller.add(&link{fd: s.wakeRead, peer: transport.Woken})
}

func (p *poller) close() {
	if p.gate != nil {
		p.gate.close()
	}
	_ = unix.Close(p.epoll)
}

func (p *poller) add(l *link) error { return p.control(unix.EPOLL_CTL_ADD, l, false) }

func (p *poller) watch(l *link, write bool) error { return p.control(unix.EPOLL_CTL_MOD, l, write) }

// forget comes before a socket is closed, since a child between fork and exec, or
// the net package, may keep it open a little longer.
func (p *poller) forget(l *link) { _ = p.control(unix.EPOLL_CTL_DEL, l, false) }

func (p *poller) control(op int, l *link, write bool) error {
	event := unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(l.peer)}
	if write {
		event.Events |= unix.EPOLLOUT
	}
	return unix.EpollCtl(p.epoll, op, l.fd, &event)
}

// waitRaw keeps the goroutine's processor while it waits. The runtime can still
// preempt it with a signal.
func (p *poller) waitRaw(timeout time.Duration) int {
	n, _ := result(unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.epoll),
		uintptr(unsafe.Pointer(&p.events)), uintptr(len(p.events)), uintptr(timeout.Milliseconds()), 0, 0))
	return n
}

const (
	// A spinning rank soon offers its core, in case its peer is queued behind it.
	spinAloneTime, spinTime = 30 * time.Microsecond, 500 * time.Microsecond
	// Handing the processor back to the Go runtime wakes other threads, which
	// costs more than a short wait itself.
	holdProcessorTime = 8 * time.Millisecond
	// In a rank's first waits, the goroutines that make its links have more use for it.
	firstWaits = 16
)

func (p *poller) wait(spin, holdProcessor bool) int {
	if spin {
		for start, spun := time.Now(), time.Duration(0); spun < spinTime; spun = time.Since(start) {
			if n := p.waitRaw(0); n > 0 {
				return n
			}
			if spun > spinAloneTime {
				_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
			}
		}
	}
	if p.waits++; holdProcessor && p.waits > firstWaits {
		if p.parked {
			// The thread that woke this goroutine was the one that polled for the runtime.
			// A new goroutine brings out another, or the agent would go unheard.
			p.parked = false
			go func() {}()
		}
		if n := p.waitRaw(holdProcessorTime); n > 0 {
			return n
		}
	}
	return p.park()
}

// park gives the processor back while it waits.
func (p *poller) park() int {
	if p.parked = true; p.gate == nil {
		p.gate, _ = openGate(p)
	}
	if p.gate != nil {
		if n, err := p.gate.wait(); err == nil {
			return n
		}
	}
	// A process that is out of descriptors has no gate, and waits the dearer way.
	n, _ := unix.EpollWait(p.epoll, p.events[:], -1)
	return max(n, 0)
}

// Poll implements transport.Network.
func (s *Network) Poll(block bool) []transport.Readiness {
	var n int
	if block {
		n = s.poller.wait(s.spin, s.mayHoldProcessor)
	} else {
		n = s.poller.waitRaw(0)
	}
	s.ready = s.ready[:0]
	for _, e := range s.poller.events[:n] {
		s.found(int(e.Fd), e.Events&^unix.EPOLLOUT != 0, e.Events&unix.EPOLLOUT != 0)
	}
	return s.ready
}
