package checkpoint

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// report is called by every survivor, since any one may die before it is heard.
// The launcher drops the repeats.
func (k *keeper) report(c control.Checkpoint) {
	if k.inside.Alone() && c.Text != "" {
		fmt.Fprintf(os.Stderr, "%s: checkpoint: %s\n", filepath.Base(os.Args[0]), c.Text)
	}
	c.Lost = len(k.w.Lost())
	k.inside.Report(control.Event{Kind: control.EventCheckpoint, Checkpoint: &c})
}

func (k *keeper) warn(format string, args ...any) {
	k.report(control.Checkpoint{Kind: control.CheckpointProblem, Text: fmt.Sprintf(format, args...)})
}

// span marks the start of a save or a restore, and returns what marks its end.
func (k *keeper) span(begin control.EventKind) (end func(done bool, c control.Checkpoint)) {
	began := time.Now()
	k.inside.Report(control.Event{Kind: begin})
	return func(done bool, c control.Checkpoint) {
		if c.Duration = time.Since(began); !done {
			c = control.Checkpoint{Kind: control.CheckpointAbandoned}
		}
		k.report(c)
	}
}
