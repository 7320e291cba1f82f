package trace_test

import (
	"testing"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/trace"
)

func TestARestoreShowsAfterAnyNumberOfSaves(t *testing.T) {
	const ranks = 4096
	j, now := newJob(ranks), 0
	add := func(kind control.EventKind, c *control.Checkpoint) {
		now++
		j.event(0, now, 0, control.Event{Kind: kind, Checkpoint: c})
	}
	add(control.EventSaveBegin, nil)
	add(control.EventCheckpoint, &control.Checkpoint{Kind: control.CheckpointAbandoned})
	for step := range 1000 {
		add(control.EventSaveBegin, nil)
		add(control.EventPassive, nil)
		add(control.EventCheckpoint, &control.Checkpoint{Kind: control.CheckpointSaved, Step: step + 1})
		add(control.EventActive, nil)
	}
	add(control.EventRestoreBegin, nil)
	add(control.EventCheckpoint, &control.Checkpoint{Kind: control.CheckpointRestored, Step: 1000, From: control.FromDisk})
	events := j.finish(t, now+1)
	saves, restores := events.named("rank 0", "save"), events.named("rank 0", "restore")
	if len(saves) != trace.Allowance(ranks)/16 || !saves[0].Args.Abandoned || saves[1].Args.Step != 1 || saves[1].Dur != 2000 {
		t.Errorf("saves: %+v", saves)
	}
	if len(restores) != 1 || restores[0].Args.Step != 1000 || restores[0].Args.Source != "disk" || len(events.named("", "trace cut")) != 1 {
		t.Errorf("restores: %+v", restores)
	}
}
