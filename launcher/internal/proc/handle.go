package proc

import (
	"os"
	"syscall"
	"time"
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
	Control(h.file, func(fd uintptr) { signalHandle(fd, signal) })
}

// Ended reports whether Await would return at once.
func (h *Handle) Ended() (ended bool) {
	if h.file == nil {
		return !Alive(h.PID)
	}
	Control(h.file, func(fd uintptr) { ended = readable(fd) })
	return ended
}

// Await returns once no thread of the process can run again.
func (h *Handle) Await() {
	if h.file == nil {
		for Alive(h.PID) {
			time.Sleep(50 * time.Millisecond)
		}
	} else if raw, err := h.file.SyscallConn(); err == nil {
		_ = raw.Read(readable)
	}
}
