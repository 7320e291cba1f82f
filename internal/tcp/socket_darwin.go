package tcp

import (
	"errors"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/transport"
)

func send(fd int, first, second []byte) (int, error) {
	n, err := unix.Writev(fd, [][]byte{first, second})
	return max(n, 0), err
}

func receive(fd int, into []byte) (int, error) { return unix.Read(fd, into) }

func wakePipe() (read, write int, err error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	var ends [2]int
	if err := unix.Pipe(ends[:]); err != nil {
		return 0, 0, err
	}
	for _, fd := range ends {
		unix.CloseOnExec(fd)
		err = errors.Join(err, unix.SetNonblock(fd, true))
	}
	return ends[0], ends[1], err
}

// Unanswered finds nothing here: after setKeepAlive, the kernel fails the socket.
func (*link) Unanswered(time.Duration) bool { return false }

func setKeepAlive(fd int, timeout time.Duration) {
	seconds := int(timeout.Seconds())
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_RXT_CONNDROPTIME, seconds+1)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPALIVE, seconds/4+1)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, seconds/10+1)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
}

// setUserTimeout has nothing to add to setKeepAlive here.
func setUserTimeout(int, time.Duration) {}

// poller keeps the list that poll(2) takes whole each time.
type poller struct{ watched sync.Map }

func (*Network) openPoller() error { return nil }

func (*poller) close() {}

func (p *poller) add(l *link) error { return p.watch(l, false) }

func (p *poller) watch(l *link, write bool) error {
	p.watched.Store(l, write)
	return nil
}

func (p *poller) forget(l *link) { p.watched.Delete(l) }

// Poll implements transport.Network.
func (s *Network) Poll(block bool) []transport.Readiness {
	var watched []transport.Interest
	for l, write := range s.poller.watched.Range {
		watched = append(watched, transport.Interest{Link: l.(*link), Write: write.(bool)})
	}
	if block {
		return s.PollAmong(watched, -time.Second)
	}
	return s.PollAmong(watched, 0)
}
