package agent

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// A drainable is a pipe or socket that can be ended from the reading side without
// losing what was already written to it.
type drainable struct {
	file *os.File
	raw  syscall.RawConn
	// waiting is true while the reader has found nothing and has yet to look again.
	waiting atomic.Bool
}

func newDrainable(file *os.File) *drainable {
	// This fails only for a nil file.
	raw, _ := file.SyscallConn()
	return &drainable{file: file, raw: raw}
}

// cutShort makes reads return io.EOF where they would wait.
func (d *drainable) cutShort() { _ = d.file.SetReadDeadline(time.Unix(1, 0)) }

func (d *drainable) closeWrite() {
	_ = d.raw.Control(func(fd uintptr) { _ = syscall.Shutdown(int(fd), syscall.SHUT_WR) })
}

// idle reports whether the reader has dealt with all that was written.
func (d *drainable) idle() bool { return !proc.Readable(d.file) && d.waiting.Load() }

func (d *drainable) Read(buffer []byte) (int, error) {
	return d.read(func(fd int) (int, error) { return syscall.Read(fd, buffer) })
}

// read repeats attempt, which must not block, until it has something.
func (d *drainable) read(attempt func(fd int) (int, error)) (n int, err error) {
	try := func(fd uintptr) bool {
		d.waiting.Store(false)
		n, err = attempt(int(fd))
		empty := errors.Is(err, syscall.EAGAIN)
		d.waiting.Store(empty)
		return !empty
	}
	if d.raw.Read(try) != nil && d.raw.Control(func(fd uintptr) { try(fd) }) != nil {
		return 0, io.EOF
	}
	if n == 0 || errors.Is(err, syscall.EAGAIN) {
		return 0, io.EOF
	}
	return max(n, 0), err
}

// chunks lends buffers only to streams that have data, since most are idle.
var chunks = sync.Pool{New: func() any { return new([link.ChunkBytes]byte) }}

// forward sends one of a rank's outputs. Without credit it stops reading, and so
// the rank blocks as it would on any full pipe.
func (a *agent) forward(r *rank, stream link.Stream) {
	output := r.outputs[stream]
	defer func() {
		_ = output.file.Close()
		output.waiting.Store(true)
	}()
	for wrote := false; ; wrote = true {
		var chunk *[link.ChunkBytes]byte
		n, err := output.read(func(fd int) (int, error) {
			chunk = chunks.Get().(*[link.ChunkBytes]byte)
			n, err := syscall.Read(fd, chunk[:])
			if n <= 0 {
				chunks.Put(chunk)
			}
			return n, err
		})
		if err != nil {
			if wrote {
				a.launcher.Send(link.FromAgent{Output: &link.Output{Rank: r.number, Stream: stream}})
			}
			return
		}
		if stream == link.Stderr {
			r.crash.scan(chunk[:n])
		}
		_ = a.credit[stream].Acquire(context.Background(), int64(n))
		a.launcher.Send(link.FromAgent{Output: &link.Output{Rank: r.number, Stream: stream, Data: chunk[:n]}})
		chunks.Put(chunk)
	}
}

// feed passes the launcher's input to rank 0, until the nil chunk that ends it.
func (a *agent) feed(stdin *os.File) {
	defer func() { _ = stdin.Close() }()
	for chunk := range a.input {
		if _, err := stdin.Write(chunk); chunk == nil || err != nil {
			return
		}
		a.launcher.Send(link.FromAgent{InputCredit: len(chunk)})
	}
}
