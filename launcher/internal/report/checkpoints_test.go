package report_test

import (
	"reflect"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

func TestEachCheckpointCountsOnce(t *testing.T) {
	type c = control.Checkpoint
	saved := c{Kind: control.CheckpointSaved, Step: 5, Duration: time.Second}
	restored := c{Kind: control.CheckpointRestored, Lost: 1, Step: 5, From: control.FromMemory, Duration: time.Second}
	problem := c{Kind: control.CheckpointProblem, Lost: 1, Text: "full"}
	var log report.CheckpointLog
	if log.Summary() != nil {
		t.Error("a job without checkpoints has a summary")
	}
	for i, entry := range []struct {
		rank int
		c
		isNew bool
	}{
		{1, saved, true},
		{0, saved, false},
		// Rank 0 alone sees this agreement succeed, and dies.
		{0, c{Kind: control.CheckpointWritten, Step: 5}, true},
		{1, c{Kind: control.CheckpointAbandoned, Lost: 1}, false},
		{1, restored, true},
		{1, problem, true},
		{2, saved, false},
		{2, restored, false},
		{2, problem, false},
		{2, c{Kind: control.CheckpointStopped, Lost: 1}, true},
	} {
		if log.Add(entry.rank, entry.c, 3*time.Second) != entry.isNew {
			t.Errorf("entry %d: want new to be %t", i, entry.isNew)
		}
	}
	want := &report.Checkpoints{
		Saves: 1, SaveSeconds: 1, DiskSaves: 1, DiskStep: 5, Unfinished: true,
		Restores: []report.Restore{{Step: 5, Source: "memory", Seconds: 3, TookSeconds: 1}}, Problems: []string{"full"},
	}
	if !reflect.DeepEqual(log.Summary(), want) {
		t.Errorf("got %+v", log.Summary())
	}
}
