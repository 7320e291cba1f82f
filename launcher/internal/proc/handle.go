package proc

import (
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A Handle follows a process that is some other parent's child.
type Handle struct {
	PID int
	// file is nil where the kernel has no descriptors for processes.
	file *os.File
}

// Open returns a Handle on a process.
func Open(pid int) *Handle { return &Handle{PID: pid, file: openHandle(pid)} }

// Close releases the handle, and ends an Await.
func (h *Handle) Close() { _ = h.file.Close() }

// Signal sends a signal, unless the process has ended.
func (h *Handle) Signal(signal syscall.Signal) {
	if h.file == nil {
		_ = syscall.Kill(h.PID, signal)
		return
	}
	h.use(func(fd uintptr) { signalHandle(fd, signal) })
}

// Await returns once no thread of the process can run again.
func (h *Handle) Await() {
	if h.file == nil {
		for Alive(h.PID) {
			time.Sleep(50 * time.Millisecond)
		}
	} else if raw, err := h.file.SyscallConn(); err == nil {
		_ = raw.Read(Readable)
	}
}

func (h *Handle) use(do func(fd uintptr)) {
	if raw, err := h.file.SyscallConn(); err == nil {
		_ = raw.Control(do)
	}
}

// Readable reports whether a read of the descriptor would return at once.
func Readable(fd uintptr) bool { return poll(fd, unix.POLLIN) != 0 }

// HungUp reports whether the other end of a pipe has closed. It reads nothing.
func HungUp(fd uintptr) bool { return poll(fd, unix.POLLIN)&unix.POLLHUP != 0 }

func poll(fd uintptr, events int16) int16 {
	polled := []unix.PollFd{{Fd: int32(fd), Events: events}}
	for {
		if _, err := unix.Poll(polled, 0); err != unix.EINTR { //nolint:errorlint // A system call's error is never wrapped.
			return polled[0].Revents
		}
	}
}
