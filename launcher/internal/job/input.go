package job

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// foregroundPoll is how soon after fg a job reads the terminal again.
const foregroundPoll = 200 * time.Millisecond

// An input carries standard input to rank 0. Each chunk takes a place in the channel
// until the rank's pipe has taken the chunk.
type input chan struct{}

func newInput() input { return make(input, link.WindowChunks) }

func (in input) credit() {
	select {
	case <-in:
	default:
	}
}

func (in input) forward(from io.Reader, to *link.Outbox[link.ToAgent], over <-chan struct{}) {
	chunk := make([]byte, link.ChunkBytes)
	for {
		switch n, err := from.Read(chunk); {
		case n > 0:
			select {
			case in <- struct{}{}:
				to.Send(link.ToAgent{Input: chunk[:n]})
			case <-over:
				return
			}
		case errors.Is(err, context.Canceled):
			// The input goes on, and a rank must not take this for its end.
			return
		case err != nil:
			to.Send(link.ToAgent{InputEnd: true})
			return
		}
	}
}

// standardInput waits while the launcher is in the background.
type standardInput struct{}

// A job in the background must not be stopped for a read that it may not need.
var ignoreTTIN = sync.OnceFunc(func() { signal.Ignore(syscall.SIGTTIN) })

func (standardInput) Read(chunk []byte) (int, error) {
	for ignoreTTIN(); ; {
		wasInBackground := console.InBackground(os.Stdin)
		n, err := os.Stdin.Read(chunk)
		switch {
		case n > 0:
			return n, nil
		case errors.Is(err, syscall.EAGAIN):
			proc.AwaitReadable(uintptr(syscall.Stdin))
		case err != nil && (wasInBackground || console.InBackground(os.Stdin)):
			time.Sleep(foregroundPoll)
		case err != nil:
			return 0, err
		}
	}
}

// isInteractive reports whether what comes from a file may depend on the job's output.
func isInteractive(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeSocket) != 0 || term.IsTerminal(int(file.Fd()))
}
