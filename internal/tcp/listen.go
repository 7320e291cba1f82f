package tcp

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/system"
)

const (
	// spareSockets is how many silent strangers may wait beside the real peers
	// before the oldest connection is closed.
	spareSockets = 64
	acceptPause  = 10 * time.Millisecond
)

// Listen implements system.System.
func (s *System) Listen(ip string, linker system.Linker) (port uint16, err error) {
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false)
	// A host's ranks start at random places in the range, and so seldom collide.
	low, count := int(s.config.Ports[0]), max(int(s.config.Ports[1])-int(s.config.Ports[0]), 0)+1
	for tried, start := 0, rand.IntN(count); tried < count; tried++ {
		s.listener, err = config.Listen(context.Background(), "tcp", net.JoinHostPort(ip, strconv.Itoa(low+(start+tried)%count)))
		if !errors.Is(err, unix.EADDRINUSE) {
			break
		}
	}
	if errors.Is(err, unix.EADDRINUSE) && low > 0 {
		return 0, fmt.Errorf("no port from %d to %d is free, and each rank of a host needs one", low, low+count-1)
	} else if err != nil {
		return 0, err
	}
	var ctx context.Context
	ctx, s.stopAccepting = context.WithCancel(context.Background())
	go s.accept(ctx, linker)
	return uint16(s.listener.Addr().(*net.TCPAddr).Port), nil
}

// StopListening implements system.System.
func (s *System) StopListening() {
	if s.stopAccepting != nil {
		s.stopAccepting()
		_ = s.listener.Close()
	}
}

// ExpectAll prepares for a socket to every rank. Linux pauses a threaded process
// each time its descriptor table doubles, so this grows it once.
func (s *System) ExpectAll() {
	if fd, err := unix.FcntlInt(uintptr(s.wakeRead), unix.F_DUPFD_CLOEXEC, s.config.Size+2*s.Limits().Dials); err == nil {
		_ = unix.Close(fd)
	}
}

func (s *System) accept(ctx context.Context, linker system.Linker) {
	// Each entry closes a recent connection, unless that has shown the secret.
	var recent []func()
	// A process that is out of descriptors gives up this one. The handshake then goes
	// ahead and fails with its cause, where the peer would wait without a word.
	var spare *os.File
	defer func() { _ = spare.Close() }()
	for ctx.Err() == nil {
		if spare == nil {
			spare, _ = os.Open(os.DevNull)
		}
		conn, err := s.listener.Accept()
		if errors.Is(err, unix.EMFILE) && spare != nil {
			_, spare = spare.Close(), nil
			conn, err = s.listener.Accept()
		}
		if err == nil {
			var settled sync.Once
			recent = append(recent, func() { settled.Do(func() { _ = conn.Close() }) })
			go s.answer(ctx, conn.(*net.TCPConn), linker, func() { settled.Do(func() {}) })
		} else if ctx.Err() == nil {
			time.Sleep(acceptPause)
		}
		// After a failure, descriptors come free as strangers are closed.
		if len(recent) >= s.config.Size+spareSockets || (err != nil && len(recent) > 0) {
			recent[0]()
			recent = recent[1:]
		}
	}
}

func (s *System) answer(ctx context.Context, conn *net.TCPConn, linker system.Linker, trust func()) {
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	h := handshake{conn: conn, secret: s.config.Secret, self: s.config.Rank, peer: anyPeer}
	_ = conn.SetDeadline(time.Now().Add(s.config.Timeout))
	if h.receive(hello) != nil || h.peer == h.self || h.peer >= s.config.Size {
		return
	}
	// The dialler may count the link as made once it has confirmed, so from here on
	// a stall must not close it.
	trust()
	_ = conn.SetDeadline(time.Time{})
	if h.send(response) != nil || h.receive(confirm) != nil {
		return
	}
	if socket, remote, err := s.takeOver(conn); err != nil {
		linker.Unreachable(h.peer, err)
	} else {
		linker.Accepted(h.peer, socket, remote)
	}
}

// Keep implements system.System. A new socket always takes one byte.
func (*System) Keep(socket system.Socket) { _, _ = send(int(socket), []byte{1}) }

// takeOver takes a socket from the net package, whose conn the caller closes.
func (s *System) takeOver(conn *net.TCPConn) (socket system.Socket, remote bool, err error) {
	// Closing sends a reset. A job closes a link only when nothing on it matters,
	// and thousands of sockets in TIME_WAIT would use up the next job's ports.
	_ = conn.SetLinger(0)
	raw, err := conn.SyscallConn()
	if err != nil {
		return system.NoSocket, false, err
	}
	var fd int
	var dupErr error
	err = raw.Control(func(s uintptr) { fd, dupErr = unix.FcntlInt(s, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return system.NoSocket, false, err
	}
	if remote = !conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback(); remote {
		giveUpAfter(fd, s.config.Timeout)
	}
	return system.Socket(fd), remote, nil
}
