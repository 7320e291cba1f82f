package job

import (
	"errors"
	"os"
	"os/signal"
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

func (in input) forward(to *link.Outbox[link.ToAgent]) {
	// A job in the background must not be stopped for a read that it may not need.
	signal.Ignore(syscall.SIGTTIN)
	chunk := make([]byte, link.ChunkBytes)
	for {
		wasInBackground := console.InBackground(os.Stdin)
		n, err := os.Stdin.Read(chunk)
		switch {
		case n > 0:
			in <- struct{}{}
			to.Send(link.ToAgent{Input: chunk[:n]})
		case errors.Is(err, syscall.EAGAIN):
			proc.AwaitReadable(uintptr(syscall.Stdin))
		case err != nil && (wasInBackground || console.InBackground(os.Stdin)):
			time.Sleep(foregroundPoll)
		case err != nil:
			to.Send(link.ToAgent{InputEnd: true})
			return
		}
	}
}

// isInteractive reports whether what comes from a file may depend on the job's output.
func isInteractive(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&(os.ModeNamedPipe|os.ModeSocket) != 0 || term.IsTerminal(int(file.Fd()))
}
