package tcp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/transport"
)

const (
	// headStart is how long an address is tried before the next one joins in. That is
	// ample for one that works, so a dial usually opens a single connection.
	headStart  = 200 * time.Millisecond
	retryPause = 200 * time.Millisecond
)

// A race tries the addresses of one peer side by side.
type race struct {
	*Network
	peer    int
	at      transport.Endpoint
	handler transport.Handler
	// failed tells that an address has failed once.
	failed chan struct{}
	// confirming lets one connection at a time confirm, or the two ends could keep
	// different ones.
	confirming chan struct{}
	end        context.CancelFunc
	// answered is set once the peer has shown the secret, and reported once the handler
	// has been told of a failure.
	answered, reported atomic.Bool
	// connected counts the connections that the peer's own kernel has accepted. The peer
	// is then slow or stopped, which is not the network's fault.
	connected atomic.Int32
	// causes holds the last failure at each address.
	causes sync.Map
}

// Dial implements transport.Network.
func (s *Network) Dial(peer int, at transport.Endpoint, handler transport.Handler) (cancel func()) {
	ctx, cancel := context.WithCancel(context.Background())
	r := &race{Network: s, peer: peer, at: at, handler: handler, failed: make(chan struct{}, len(at.Addresses)), confirming: make(chan struct{}, 1), end: cancel}
	go r.run(ctx)
	return cancel
}

func (s *Network) isVerified(address string) bool {
	_, ok := s.verified.Load(address)
	return ok
}

func (r *race) run(ctx context.Context) {
	addresses := slices.Clone(r.at.Addresses)
	if i := slices.IndexFunc(addresses, r.isVerified); i > 0 {
		addresses[0], addresses[i] = addresses[i], addresses[0]
	}
	// A ticker drops ticks while this process is stalled, so stalls do not count.
	tick := min(headStart, r.config.Timeout)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for waited := time.Duration(0); ; {
		if len(addresses) > 0 {
			go r.try(ctx, addresses[0])
			addresses = addresses[1:]
		}
		select {
		case <-ctx.Done():
			return
		case <-r.failed:
		case <-ticker.C:
			if waited += tick; waited >= r.limit() && !r.reported.Load() {
				r.report()
			}
		}
	}
}

// limit is longer for a peer that has answered. It turns this dial away while it
// makes its own, which may have to wait out a shortage there.
func (r *race) limit() time.Duration {
	if r.answered.Load() {
		return 3 * r.config.Timeout
	}
	return r.config.Timeout
}

func (r *race) target(address string) string {
	return net.JoinHostPort(address, strconv.Itoa(int(r.at.Port)))
}

// report says why the peer is out of reach, unless it is only slow.
func (r *race) report() {
	var causes []string
	for _, address := range r.at.Addresses {
		if cause, failed := r.causes.Load(address); failed {
			causes = append(causes, fmt.Sprint(cause))
		} else {
			causes = append(causes, r.target(address)+" does not answer")
		}
	}
	if len(causes) == 0 {
		causes = []string{"its host has no usable address"}
	}
	if r.connected.Load() == 0 && !r.reported.Swap(true) {
		r.handler.Unreachable(r.peer, errors.New(strings.Join(causes, "; ")))
	}
}

// try dials one address until the race is over.
func (r *race) try(ctx context.Context, address string) {
	for first := true; ; first = false {
		err := r.greet(ctx, address)
		if err == nil || ctx.Err() != nil {
			return
		}
		if _, short := errors.AsType[*transport.ShortageError](err); short {
			r.reported.Store(true)
			r.handler.Unreachable(r.peer, err)
		}
		r.causes.Store(address, err)
		if first {
			r.failed <- struct{}{}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryPause):
		}
	}
}

// connect waits out a shortage.
func (r *race) connect(ctx context.Context, address string) (*net.TCPConn, error) {
	// Control has the socket closed again if it took the reserve's descriptor.
	dialer := net.Dialer{KeepAlive: -1, Control: func(string, string, syscall.RawConn) error { return r.reserve.acquire() }}
	dialer.SetMultipathTCP(false)
	var conn net.Conn
	err := r.retry(ctx, func() (err error) {
		conn, err = dialer.DialContext(ctx, "tcp", r.target(address))
		return err
	})
	if err != nil {
		return nil, err
	}
	return conn.(*net.TCPConn), nil
}

func (r *race) greet(ctx context.Context, address string) error {
	conn, err := r.connect(ctx, address)
	if err != nil {
		return err
	}
	defer r.reserve.beginHandshake()()
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	if r.isVerified(address) || net.ParseIP(address).IsLoopback() {
		r.connected.Add(1)
		defer r.connected.Add(-1)
	}
	if isRemote(conn) {
		// The kernel ends a handshake that the network cuts.
		_ = withDescriptor(conn, func(fd int) { setKeepAlive(fd, r.config.Timeout); setUserTimeout(fd, r.config.Timeout) })
	}
	h := &handshake{conn: conn, secret: r.config.Secret, self: r.config.Rank, peer: r.peer, encrypt: r.at.Encrypt}
	if err := r.shakeHands(ctx, conn, h); err != nil {
		return fmt.Errorf("%s: %w", r.target(address), err)
	}
	if isRemote(conn) {
		_ = withDescriptor(conn, func(fd int) { setUserTimeout(fd, 0) })
	}
	r.verified.Store(address, true)
	defer r.end()
	l := &link{network: r.Network, peer: r.peer, tls: h.tls}
	l.detach(ctx, conn, r.handler)
	return nil
}

// shakeHands succeeds on one connection of the race at most.
func (r *race) shakeHands(ctx context.Context, conn *net.TCPConn, h *handshake) (err error) {
	if err := h.send(hello); err != nil {
		return err
	}
	if err := h.receive(response); err != nil {
		return err
	}
	r.answered.Store(true)
	if err := h.secure(conn, tls.Client, r.tlsConfig); err != nil {
		return err
	}
	select {
	case r.confirming <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	if err = h.send(confirm); err == nil && h.self < h.peer {
		if _, err = io.ReadFull(h.conn, make([]byte, 1)); err != nil {
			err = fmt.Errorf("the other end did not keep the link: %w", err)
		}
	}
	if err != nil {
		<-r.confirming
	}
	return err
}
