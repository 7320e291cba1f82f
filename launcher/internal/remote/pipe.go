package remote

import (
	"errors"
	"os"
	"sync"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/proc"
)

const (
	// drainLimit is how long the output of a command that has ended may stay open. A
	// connection-sharing ssh never closes it.
	drainLimit = 250 * time.Millisecond
	// pipeBytes is the most that a pipe holds.
	pipeBytes = 1 << 20
)

// An outputPipe reads a command's standard output or error, and tells when its one reader
// has had all that the command wrote, however late that reader gets to run.
type outputPipe struct {
	file *os.File
	// heard closes when the command has ended or closed the pipe, and the reader has
	// come back for more than it wrote. What others write later can still be read.
	heard  chan struct{}
	finish func()
	// Once drainLimit has passed, late is set, and owed bounds what the command may
	// have left in the pipe.
	late bool
	owed int
}

func newOutputPipe(file *os.File) *outputPipe {
	o := &outputPipe{file: file, heard: make(chan struct{})}
	o.finish = sync.OnceFunc(func() { close(o.heard) })
	return o
}

func (o *outputPipe) commandEnded() { _ = o.file.SetReadDeadline(time.Now().Add(drainLimit)) }

func (o *outputPipe) Read(buffer []byte) (int, error) {
	if o.late && (o.owed <= 0 || !proc.Readable(o.file)) {
		o.late = false
		o.finish()
	}
	n, err := o.file.Read(buffer)
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded) && o.file.SetReadDeadline(time.Time{}) == nil:
		o.late, o.owed = true, pipeBytes
		return o.Read(buffer)
	case err != nil:
		o.finish()
	case o.late:
		o.owed -= n
	}
	return n, err
}

func (o *outputPipe) close() {
	_ = o.file.Close()
	o.finish()
}
