package member

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// maxHandshakes bounds the descriptors that strangers can take from a coordinator.
const maxHandshakes = 256

// describe opens the port that a claim names, unless an earlier claim has.
func (m *member) describe() (jobdir.Claim, error) {
	if m.listener == nil {
		listener, err := listen(m.config.Ports)
		if err != nil {
			return jobdir.Claim{}, err
		}
		m.listener = listener
		go m.accept(listener)
	}
	return jobdir.Claim{
		Host: m.offer.Name, PID: os.Getpid(), Port: m.listener.Addr().(*net.TCPAddr).AddrPort().Port(),
		Machine: jobdir.Machine{Boot: m.machine.Boot, Namespace: m.machine.Namespace, Addresses: m.machine.Addresses},
	}, nil
}

// listen takes every interface, since any host may join. Zeros mean any port.
func listen(ports [2]uint16) (listener net.Listener, err error) {
	for port := int(ports[1]); port >= int(ports[0]); port-- {
		if listener, err = net.Listen("tcp", ":"+strconv.Itoa(port)); err == nil {
			return listener, nil
		}
	}
	return nil, fmt.Errorf("no port for the other hosts to connect to: %w", err)
}

func (m *member) accept(listener net.Listener) {
	// The oldest handshake gives way to the newest, so idle connections cannot keep a host out.
	pending := make(chan context.CancelFunc, maxHandshakes)
	for {
		socket, err := listener.Accept()
		if err != nil {
			// Descriptors may be short for a while.
			time.Sleep(m.timing.Interval())
			continue
		}
		if len(pending) == cap(pending) {
			(<-pending)()
		}
		ctx, cancel := context.WithTimeout(context.Background(), m.timing.Lease)
		pending <- cancel
		go func() {
			conn := tls.Server(socket, m.tls)
			if conn.HandshakeContext(ctx) != nil {
				_ = socket.Close()
				return
			}
			m.loop.Post(func() {
				if m.head != nil {
					m.head.Accept(conn, false)
				} else {
					_ = socket.Close()
				}
			})
		}()
	}
}

// dialCoordinator tries the addresses in the order that ranks would, without waiting long for one.
func (m *member) dialCoordinator(ctx context.Context, claim jobdir.Claim) (net.Conn, error) {
	const stagger = 100 * time.Millisecond
	there := remote.Machine{Boot: claim.Machine.Boot, Namespace: claim.Machine.Namespace, Addresses: claim.Machine.Addresses}
	addresses := remote.NewRoutes([]remote.Machine{m.machine, there}).Addresses(0, 1)
	if len(addresses) == 0 {
		return nil, fmt.Errorf("none of its addresses %v leads there from this host", there.Addresses)
	}
	ctx, cancel := context.WithTimeout(ctx, m.timing.Term())
	defer cancel()
	conns, errs := make(chan net.Conn), make(chan error, len(addresses))
	for i, address := range addresses {
		timer := time.AfterFunc(time.Duration(i)*stagger, func() {
			address := net.JoinHostPort(address, strconv.Itoa(int(claim.Port)))
			conn, err := (&tls.Dialer{Config: m.tls}).DialContext(ctx, "tcp", address)
			if err != nil {
				errs <- fmt.Errorf("%s: %w", address, err)
				return
			}
			select {
			case conns <- conn:
			case <-ctx.Done():
				errs <- errors.Join(ctx.Err(), conn.Close())
			}
		})
		defer timer.Stop()
	}
	var first error
	for range addresses {
		select {
		case conn := <-conns:
			return conn, nil
		case err := <-errs:
			if first == nil {
				first = err
			}
		}
	}
	return nil, first
}
