package main

import (
	"cmp"
	"errors"
	"io"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// An output is our end of a command's pipe, or -1 after its end.
type output struct {
	fd int
	to io.Writer
}

func (o *output) close() {
	if o.fd >= 0 {
		_ = syscall.Close(o.fd)
		o.fd = -1
	}
}

// A relay copies a command's standard output and error. It does so even to files, which a
// command would otherwise empty each time that it opens /dev/stdout.
type relay struct {
	outputs [2]output
	buffer  []byte
	// err is the first error in writing the present command's output.
	err error
}

func newRelay() *relay {
	return &relay{outputs: [2]output{{fd: -1}, {fd: -1}}, buffer: make([]byte, 64<<10)}
}

// open returns the command's ends of the pipes, for the caller to close even after an error.
func (r *relay) open(stdout, stderr io.Writer) (theirs []int, err error) {
	r.err = nil
	for i, to := range []io.Writer{stdout, stderr} {
		ends, err := pipe()
		if err != nil {
			return theirs, err
		}
		r.outputs[i], theirs = output{ends[0], to}, append(theirs, ends[1])
	}
	return theirs, nil
}

func (r *relay) ended() bool { return r.outputs[0].fd < 0 && r.outputs[1].fd < 0 }

// close copies what the pipes still hold. The bound is for a writer that could not
// be found and killed.
func (r *relay) close() {
	const mostReads = 1024
	for reads := 0; reads < mostReads && !r.ended() && r.step(0); reads++ {
		continue
	}
	r.outputs[0].close()
	r.outputs[1].close()
}

// copyFor copies for the whole of a time.
func (r *relay) copyFor(length time.Duration) {
	deadline := time.Now().Add(length)
	for time.Until(deadline) > 0 && !r.ended() {
		r.step(time.Until(deadline) + time.Millisecond)
	}
	time.Sleep(time.Until(deadline))
}

// step reads once from each pipe that is ready in time, and reports whether there
// may be more.
func (r *relay) step(patience time.Duration) bool {
	polls := []unix.PollFd{{Fd: int32(r.outputs[0].fd), Events: unix.POLLIN}, {Fd: int32(r.outputs[1].fd), Events: unix.POLLIN}}
	ready, err := unix.Poll(polls, int(patience.Milliseconds()))
	for i, poll := range polls {
		if poll.Revents == 0 {
			continue
		}
		if n, err := syscall.Read(r.outputs[i].fd, r.buffer); n > 0 {
			_, err := r.outputs[i].to.Write(r.buffer[:n])
			r.err = cmp.Or(r.err, err)
		} else if !errors.Is(err, syscall.EINTR) {
			r.outputs[i].close()
		}
	}
	return ready > 0 || errors.Is(err, syscall.EINTR)
}
