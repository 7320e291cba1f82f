package tcp

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/transport"
)

// A poller is an epoll instance.
type poller struct {
	epoll  int
	events [128]unix.EpollEvent
	// netpoll opens at the first long wait. Linux adds sockets to a nested epoll
	// instance under one lock for the whole host, so it must not open earlier.
	netpoll netpoll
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
	_ = p.netpoll.file.Close()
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
	// A rank that lingers on a crowded host does so for about two hops.
	lingerTime = 80 * time.Microsecond
	// Handing the processor back to the Go runtime wakes other threads, which
	// costs more than a short wait itself.
	holdProcessorTime = 8 * time.Millisecond
	// In a rank's first waits, the goroutines that make its links have more use for it.
	firstWaits = 16
)

// spin polls for a time, and offers its core once it has done so alone for a while.
func (p *poller) spin(length, alone time.Duration) int {
	for start, spun := time.Now(), time.Duration(0); spun < length; spun = time.Since(start) {
		if n := p.waitRaw(0); n > 0 {
			return n
		}
		if spun >= alone {
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0)
		}
	}
	return 0
}

func (p *poller) wait(holdProcessor bool) int {
	if p.waits++; holdProcessor && p.waits > firstWaits {
		if p.parked {
			// The thread that woke this goroutine was the one that polled for the runtime.
			// A new goroutine starts another, without which the agent's messages would wait.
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
	p.parked = true
	if n := &p.netpoll; (n.file != nil || n.open(p)) && n.listen(unix.EPOLL_CTL_MOD, p.epoll, unix.EPOLLIN) {
		err := n.conn.Read(n.poll)
		if n.listen(unix.EPOLL_CTL_MOD, p.epoll, 0); err == nil {
			return n.ready
		}
	}
	// A process that is out of descriptors has no netpoll, and blocks a thread instead.
	n, _ := unix.EpollWait(p.epoll, p.events[:], -1)
	return max(n, 0)
}

// Poll implements transport.Network.
func (s *Network) Poll(block bool) []transport.Readiness {
	var n int
	switch {
	case !block:
		n = s.poller.waitRaw(0)
	case s.spin:
		n = s.poller.spin(spinTime, spinAloneTime)
	case s.lingers && s.mayHoldProcessor:
		n = s.poller.spin(lingerTime, 0)
	}
	if block {
		s.lingers = false
	}
	if block && n == 0 {
		n = s.poller.wait(s.mayHoldProcessor)
	}
	s.ready = s.ready[:0]
	for _, e := range s.poller.events[:n] {
		s.found(int(e.Fd), e.Events&^unix.EPOLLOUT != 0, e.Events&unix.EPOLLOUT != 0)
	}
	return s.ready
}

// A netpoll lets a goroutine wait for a poller in the Go runtime's network poller. A
// blocking system call would instead wake the runtime's monitor thread, which then
// polls every 20 µs for a while: on a crowded host, more work than the job's own.
//
// It is a second epoll instance, which holds the poller's. It listens only during a
// wait, so that traffic at other times wakes no thread.
type netpoll struct {
	fd   int
	file *os.File
	conn syscall.RawConn
	// poll takes the poller's events, counts them in ready, and says if there were any.
	poll  func(uintptr) bool
	ready int
}

func (n *netpoll) open(p *poller) (ok bool) {
	var err error
	if n.fd, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return false
	}
	// The runtime watches only a file that does not block.
	_ = unix.SetNonblock(n.fd, true)
	n.file = os.NewFile(uintptr(n.fd), "epoll")
	n.poll = func(uintptr) bool {
		n.ready = p.waitRaw(0)
		return n.ready > 0
	}
	if n.conn, err = n.file.SyscallConn(); err != nil || !n.listen(unix.EPOLL_CTL_ADD, p.epoll, 0) {
		_, n.file = n.file.Close(), nil
	}
	return n.file != nil
}

func (n *netpoll) listen(op, epoll int, events uint32) (ok bool) {
	return unix.EpollCtl(n.fd, op, epoll, &unix.EpollEvent{Events: events}) == nil
}
