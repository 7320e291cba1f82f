package proc

import (
	"errors"

	"golang.org/x/sys/unix"
)

// Readable reports whether a read of the descriptor would return at once.
func Readable(fd uintptr) bool { return poll(fd, unix.POLLIN, 0) != 0 }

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
