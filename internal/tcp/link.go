package tcp

import (
	"context"
	"errors"
	"io"
	"net"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/transport"
)

// A link is a [transport.Link] on a socket that the net package does not know of.
type link struct {
	network  *Network
	fd, peer int
	accepted bool
	// tls is nil on a plain link.
	tls *tlsStream
}

// detach moves a socket from conn, which the caller closes, to l, and passes l to handler.
// It waits out a shortage, since the peer may have begun to send on the connection.
func (l *link) detach(ctx context.Context, conn *net.TCPConn, handler transport.Handler) {
	// Closing sends a reset. A job closes a link only when nothing on it matters,
	// and thousands of sockets in TIME_WAIT would use up the next job's ports.
	_ = conn.SetLinger(0)
	dup := func() (dupErr error) {
		err := withDescriptor(conn, func(fd int) { l.fd, dupErr = unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0) })
		return errors.Join(err, dupErr)
	}
	err := l.network.retry(ctx, func() error {
		err := dup()
		if isShortage(err) && l.network.reserve.release() {
			return dup()
		}
		return err
	})
	if err == nil {
		if isRemote(conn) {
			setKeepAlive(l.fd, l.network.config.Timeout)
		}
		if l.tls != nil {
			l.tls.attach(socket(l.fd))
		}
		handler.Linked(l.peer, l, l.accepted, isRemote(conn))
	} else if ctx.Err() == nil {
		handler.Unreachable(l.peer, err)
	}
}

func isRemote(conn *net.TCPConn) bool { return !conn.RemoteAddr().(*net.TCPAddr).IP.IsLoopback() }

func (l *link) Keep() error {
	// A lower rank that has dialled waits for one byte, for which a new socket has room.
	awaited := l.accepted && l.peer < l.network.config.Rank
	if awaited && l.network.retry(context.Background(), l.sendKept) != nil {
		// The peer would take the first byte of a frame for this one.
		_ = unix.Shutdown(l.fd, unix.SHUT_RDWR)
	}
	return l.network.retry(context.Background(), func() error { return l.network.poller.add(l) })
}

func (l *link) sendKept() error {
	n, err := l.Send([]byte{1}, nil)
	if err == nil && n == 0 {
		return io.ErrShortWrite
	}
	return err
}

func (l *link) WatchWrites(watch bool) error { return l.network.poller.watch(l, watch) }

func (l *link) Send(first, second []byte) (int, error) {
	if l.tls != nil {
		return l.tls.Send(first, second)
	}
	return socket(l.fd).Send(first, second)
}

func (l *link) Receive(into []byte) (int, error) {
	if l.tls != nil {
		return l.tls.Receive(into)
	}
	return socket(l.fd).Receive(into)
}

func (l *link) Buffered() bool { return l.tls != nil && l.tls.buffered() }

func (l *link) Close() {
	l.network.poller.forget(l)
	_ = unix.Close(l.fd)
}

// A socket is the stream on a descriptor.
type socket int

func wouldBlock(err error) bool { return errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EINTR) }

func (s socket) Send(first, second []byte) (int, error) {
	n, err := send(int(s), first, second)
	if err != nil && wouldBlock(err) {
		return 0, nil
	}
	return n, err
}

func (s socket) Receive(into []byte) (int, error) {
	n, err := receive(int(s), into)
	if err == nil && n == 0 {
		return 0, io.EOF
	} else if err != nil && wouldBlock(err) {
		return 0, nil
	}
	return max(n, 0), err
}
