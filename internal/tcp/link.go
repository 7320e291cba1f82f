package tcp

import (
	"context"
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// A link is a [transport.Link] on a socket that the net package does not know of.
type link struct {
	network  *Network
	fd, peer int
	// awaited says that the peer is a lower rank that has dialled, and waits for Keep.
	awaited bool
}

func (l *link) Keep() error {
	// A new socket always has room for one byte.
	if l.awaited && l.network.retry(context.Background(), func() error { _, err := send(l.fd, []byte{1}); return err }) != nil {
		// The peer would take the first byte of a frame for this one.
		_ = unix.Shutdown(l.fd, unix.SHUT_RDWR)
	}
	return l.network.retry(context.Background(), func() error { return l.network.poller.add(l) })
}

func (l *link) WatchWrites(watch bool) error { return l.network.poller.watch(l, watch) }

func wouldBlock(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }

func (l *link) Send(first, second []byte) (n int, err error) {
	switch {
	case len(second) == 0:
		n, err = send(l.fd, first)
	case len(first) == 0:
		n, err = send(l.fd, second)
	default:
		n, err = sendBoth(l.fd, first, second)
	}
	if err != nil && wouldBlock(err) {
		return 0, nil
	}
	return n, err
}

func (l *link) Receive(into []byte) (int, error) {
	switch n, err := receive(l.fd, into); {
	case err == nil && n == 0:
		return 0, io.EOF
	case err == nil:
		return n, nil
	case wouldBlock(err):
		return 0, nil
	default:
		return 0, err
	}
}

func (l *link) Close() {
	l.network.poller.forget(l)
	_ = unix.Close(l.fd)
}
