// Package tcp is the real [transport.Network]: TCP sockets whose ends have shown each
// other the job's secret, with or without TLS, and the kernel's poller.
package tcp

import (
	"cmp"
	"crypto/tls"
	"net"
	"runtime"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/jobtls"
	"github.com/ftrun/ftrun/internal/transport"
	"github.com/ftrun/ftrun/internal/tuning"
)

// Config describes one rank.
type Config struct {
	Rank, Size int
	Secret     []byte
	// Timeout is how long another machine may leave packets unanswered.
	Timeout time.Duration
	// LocalSize ranks share LocalCores cores. A LocalSize of zero is for a rank that
	// shares its process, and zero cores mean those that this process may use.
	LocalSize, LocalCores int
	// Ports bounds the port to listen on. Zeros mean any.
	Ports [2]uint16
	// Eager says that there will be a link to every rank.
	Eager bool
}

// A Network is the sockets of one rank.
type Network struct {
	config       Config
	ranksPerCore int
	// tlsConfig derives the keys when the first encrypted link needs them.
	tlsConfig func() (*tls.Config, error)

	listener *net.TCPListener
	// verified holds the addresses at which a rank has answered.
	verified        sync.Map
	unauthenticated unauthenticated
	reserve         reserve

	poller poller
	// A byte in the wake pipe ends a wait.
	wakeRead, wakeWrite int
	// mayHoldProcessor is false where that would stall other goroutines.
	spin, mayHoldProcessor bool
	// lingers is set from Linger to the next wait.
	lingers bool
	ready   []transport.Readiness
	polled  []unix.PollFd
}

// New opens the poller.
func New(config Config) (s *Network, err error) {
	if config.Timeout <= 0 {
		config.Timeout = transport.DefaultTimeout
	}
	s = &Network{config: config, ranksPerCore: (max(config.LocalSize, 1)-1)/cmp.Or(config.LocalCores, runtime.NumCPU()) + 1}
	s.tlsConfig = sync.OnceValues(func() (*tls.Config, error) { return jobtls.Config(config.Secret) })
	s.mayHoldProcessor = config.LocalSize > 0 && runtime.GOMAXPROCS(0) > 1
	s.spin = s.mayHoldProcessor && s.ranksPerCore == 1
	if s.wakeRead, s.wakeWrite, err = wakePipe(); err != nil {
		return nil, err
	}
	if err = s.openPoller(); err != nil {
		s.Close()
		return nil, err
	}
	if config.Eager {
		// Linux pauses a threaded process each time its descriptor table doubles, so this
		// grows it once.
		if fd, err := unix.FcntlInt(uintptr(s.wakeRead), unix.F_DUPFD_CLOEXEC, config.Size+2*s.Limits().Dials); err == nil {
			_ = unix.Close(fd)
		}
	}
	return s, nil
}

// Close implements transport.Network.
func (s *Network) Close() {
	s.poller.close()
	s.reserve.close()
	_ = unix.Close(s.wakeRead)
	_ = unix.Close(s.wakeWrite)
}

// Limits returns the limits that suit this job and host.
func (s *Network) Limits() tuning.Limits {
	return tuning.LimitsFor(s.config.Size, s.ranksPerCore)
}

// PollAmong implements transport.Network. A negative timeout waits for ever.
func (s *Network) PollAmong(sockets []transport.Interest, timeout time.Duration) []transport.Readiness {
	s.polled = append(s.polled[:0], unix.PollFd{Fd: int32(s.wakeRead), Events: unix.POLLIN})
	for _, i := range sockets {
		fd := unix.PollFd{Fd: int32(i.Link.(*link).fd), Events: unix.POLLIN}
		if i.Write {
			fd.Events |= unix.POLLOUT
		}
		s.polled = append(s.polled, fd)
	}
	// A failure leaves every socket unready, and the caller comes back.
	_, _ = unix.Poll(s.polled, max(int(timeout.Milliseconds()), -1))
	s.ready = s.ready[:0]
	if s.polled[0].Revents != 0 {
		s.found(transport.Woken, false, false)
	}
	for i, fd := range s.polled[1:] {
		if fd.Revents != 0 {
			s.found(sockets[i].Link.(*link).peer, fd.Revents&^unix.POLLOUT != 0, fd.Revents&unix.POLLOUT != 0)
		}
	}
	return s.ready
}

func (s *Network) found(peer int, read, write bool) {
	if peer == transport.Woken {
		var drained [8]byte
		_, _ = unix.Read(s.wakeRead, drained[:])
	}
	s.ready = append(s.ready, transport.Readiness{Peer: peer, Read: read, Write: write})
}

// Linger implements transport.Network.
func (s *Network) Linger() { s.lingers = true }

// Wake implements transport.Network.
func (s *Network) Wake() { _, _ = unix.Write(s.wakeWrite, []byte{0}) }

// withDescriptor calls f with the descriptor of a socket, unless that is closed.
func withDescriptor(socket syscall.Conn, f func(fd int)) error {
	raw, err := socket.SyscallConn()
	if err != nil {
		return err
	}
	return raw.Control(func(fd uintptr) { f(int(fd)) })
}
