package proc

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Control calls do with a file's descriptor, unless the file is nil or closed. Unlike
// Fd, it never makes the file blocking.
func Control(file *os.File, do func(fd uintptr)) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(do)
	}
}

// Readable reports whether a read of the file would return at once.
func Readable(file *os.File) (ready bool) {
	Control(file, func(fd uintptr) { ready = readable(fd) })
	return ready
}

func readable(fd uintptr) bool { return poll(fd, unix.POLLIN, 0) != 0 }

// HungUp reports whether the other end of a pipe has closed. It reads nothing.
func HungUp(fd uintptr) bool { return poll(fd, unix.POLLIN, 0)&unix.POLLHUP != 0 }

// AwaitReadable serves a descriptor that another process has made non-blocking.
func AwaitReadable(fd uintptr) { poll(fd, unix.POLLIN, -1) }

// AwaitWritable is like AwaitReadable.
func AwaitWritable(fd uintptr) { poll(fd, unix.POLLOUT, -1) }

func poll(fd uintptr, events int16, milliseconds int) int16 {
	polled := []unix.PollFd{{Fd: int32(fd), Events: events}}
	for {
		if _, err := unix.Poll(polled, milliseconds); !errors.Is(err, unix.EINTR) {
			return polled[0].Revents
		}
	}
}
