package tcp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/transport"
)

// Listen implements transport.Network.
func (s *Network) Listen(ip string, handler transport.Handler) (port uint16, stop func(), err error) {
	config := net.ListenConfig{KeepAlive: -1}
	config.SetMultipathTCP(false)
	// A host's ranks start at random places in the range, and so seldom collide.
	low, count := int(s.config.Ports[0]), max(int(s.config.Ports[1])-int(s.config.Ports[0]), 0)+1
	var listener net.Listener
	for tried, start := 0, rand.IntN(count); tried < count; tried++ {
		listener, err = config.Listen(context.Background(), "tcp", net.JoinHostPort(ip, strconv.Itoa(low+(start+tried)%count)))
		if !errors.Is(err, unix.EADDRINUSE) {
			break
		}
	}
	if errors.Is(err, unix.EADDRINUSE) && low > 0 {
		return 0, nil, fmt.Errorf("no port from %d to %d is free, and each rank of a host needs one", low, low+count-1)
	} else if err != nil {
		return 0, nil, err
	}
	s.listener = listener.(*net.TCPListener)
	_ = s.reserve.acquire()
	ctx, cancel := context.WithCancel(context.Background())
	go s.accept(ctx, handler)
	return uint16(s.listener.Addr().(*net.TCPAddr).Port), func() { cancel(); _ = s.listener.Close() }, nil
}

func (s *Network) accept(ctx context.Context, handler transport.Handler) {
	shortage := s.newBackoff()
	for ctx.Err() == nil {
		conn, err := s.acceptOne()
		if err == nil {
			if s.unauthenticated.add(conn) >= s.config.Size+maxUnauthenticated {
				s.unauthenticated.evict(s.unauthenticated.oldest())
			}
			end := s.reserve.beginHandshake()
			go func() {
				defer end()
				s.answer(ctx, conn, handler)
			}()
		}
		// A shortage lasts until the backlog is empty, since its last peer waits so long.
		backlog := (err != nil || shortage.waited > 0) && s.hasBacklog()
		if !backlog {
			shortage = s.newBackoff()
		}
		if backlog && isShortage(err) {
			if err := shortage.pause(err); err != nil {
				handler.Unreachable(s.config.Rank, err)
				shortage = s.newBackoff()
			}
		} else if err != nil && ctx.Err() == nil {
			time.Sleep(shortagePause)
		}
	}
}

// acceptOne uses up even the reserve, if no handshake needs it, to learn who is waiting:
// an outsider, or a dial that was given up, is no reason to end the rank.
func (s *Network) acceptOne() (*net.TCPConn, error) {
	if err := s.reserve.acquire(); err != nil {
		return nil, err
	}
	conn, err := s.listener.AcceptTCP()
	if isShortage(err) && s.reserve.handshakes.Load() == 0 && s.hasBacklog() && s.reserve.release() {
		return s.listener.AcceptTCP()
	}
	return conn, err
}

// hasBacklog reports whether a connection may be waiting. Without a free descriptor,
// accept fails even if none is.
func (s *Network) hasBacklog() (waiting bool) {
	_ = withDescriptor(s.listener, func(fd int) {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
		waiting = n > 0 || err != nil
	})
	return waiting
}

func (s *Network) answer(ctx context.Context, conn *net.TCPConn, handler transport.Handler) {
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	h := handshake{conn: conn, secret: s.config.Secret, self: s.config.Rank, peer: anyPeer}
	_ = conn.SetDeadline(time.Now().Add(s.config.Timeout))
	err := h.receive(hello)
	// The dialler may count the link as made once it has confirmed, so from here on
	// neither a shortage nor a stall must close it.
	if !s.unauthenticated.remove(conn) || err != nil || h.peer == h.self || h.peer >= s.config.Size {
		return
	}
	_ = conn.SetDeadline(time.Time{})
	if h.send(response) == nil && h.secure(conn, tls.Server, s.tlsConfig) == nil && h.receive(confirm) == nil {
		l := &link{network: s, peer: h.peer, accepted: true, tls: h.tls}
		l.detach(ctx, conn, handler)
	}
}
