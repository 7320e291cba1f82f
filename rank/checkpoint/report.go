package checkpoint

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// sendEvent is replaced by tests that observe events.
var sendEvent = func(m *manager, e control.Event) {
	m.engine.Mu.AwaitTurn()
	m.engine.Agent.Report(e)
}

// report is called by every survivor, since any one may die before it is heard.
// The launcher drops the repeats.
func (m *manager) report(c control.Checkpoint) {
	if m.engine.Agent.Alone() && c.Text != "" {
		fmt.Fprintf(os.Stderr, "%s: checkpoint: %s\n", filepath.Base(os.Args[0]), c.Text)
	}
	c.Lost, c.Team = len(m.w.Lost()), m.engine.TeamName()
	sendEvent(m, control.Event{Kind: control.EventCheckpoint, Checkpoint: &c})
}

func (m *manager) warn(format string, args ...any) {
	m.report(control.Checkpoint{Kind: control.CheckpointProblem, Text: fmt.Sprintf(format, args...)})
}

// span marks the start of a save or a restore, and returns what marks its end.
func (m *manager) span(begin control.EventKind) (end func(done bool, c control.Checkpoint)) {
	began := time.Now()
	sendEvent(m, control.Event{Kind: begin})
	return func(done bool, c control.Checkpoint) {
		if c.Duration = time.Since(began); !done {
			c = control.Checkpoint{Kind: control.CheckpointAbandoned}
		}
		m.report(c)
	}
}
