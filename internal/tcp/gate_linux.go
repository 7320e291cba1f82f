package tcp

import (
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A gate lets a goroutine wait for a poller in the Go runtime's own poller. A
// blocking system call would instead wake the runtime's monitor thread, which then
// polls every 20 µs for a while: on a crowded host, more work than the job's own.
//
// The gate is an epoll instance that holds the poller's. It listens only during a
// wait, so that traffic at other times wakes no thread.
type gate struct {
	fd   int
	file *os.File
	conn syscall.RawConn
	// look takes the poller's events, counts them in ready, and says if there were any.
	look   func(uintptr) bool
	ready  int
	poller *poller
}

func openGate(p *poller) (*gate, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	// The runtime watches only a file that does not block.
	_ = unix.SetNonblock(fd, true)
	g := &gate{fd: fd, file: os.NewFile(uintptr(fd), "gate"), poller: p}
	g.look = func(uintptr) bool {
		g.ready = p.waitRaw(0)
		return g.ready > 0
	}
	if g.conn, err = g.file.SyscallConn(); err == nil {
		err = g.listen(unix.EPOLL_CTL_ADD, 0)
	}
	if err != nil {
		g.close()
		return nil, err
	}
	return g, nil
}

func (g *gate) close() { _ = g.file.Close() }

func (g *gate) listen(op int, events uint32) error {
	event := unix.EpollEvent{Events: events}
	_, err := result(unix.RawSyscall6(unix.SYS_EPOLL_CTL, uintptr(g.fd), uintptr(op),
		uintptr(g.poller.epoll), uintptr(unsafe.Pointer(&event)), 0, 0))
	return err
}

// wait returns the number of the poller's events, once it has any.
func (g *gate) wait() (int, error) {
	if err := g.listen(unix.EPOLL_CTL_MOD, unix.EPOLLIN); err != nil {
		return 0, err
	}
	err := g.conn.Read(g.look)
	_ = g.listen(unix.EPOLL_CTL_MOD, 0)
	return g.ready, err
}
