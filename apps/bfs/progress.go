package main

import (
	"fmt"
	"io"
	"time"

	"github.com/ftrun/ftrun/apps/bfs/internal/job"
)

// progressPause is how long a job reads in silence.
const progressPause = 5 * time.Second

// A ticker tells of a long reading in lines, for a log or a run without ftrun,
// where there is no status line.
type ticker struct {
	out  io.Writer
	last time.Time
}

func (t *ticker) tell(now time.Time, stage job.Stage, done float64) {
	if now.Sub(t.last) >= progressPause {
		t.last = now
		_, _ = fmt.Fprintf(t.out, "bfs: %.0f%% of the %s\n", 100*done, stage)
	}
}
