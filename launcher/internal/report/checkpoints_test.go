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

// tell has each rank report the same entries, and returns how many were new.
func tell(log *report.CheckpointLog, team string, ranks []int, entries ...control.Checkpoint) (fresh int) {
	for _, rank := range ranks {
		for _, c := range entries {
			if c.Team = team; log.Add(rank, c, 0) {
				fresh++
			}
		}
	}
	return fresh
}

func start(hasDir bool) control.Checkpoint {
	return control.Checkpoint{Kind: control.CheckpointRestored, From: control.FromStart, HasDir: hasDir}
}

func written(step int) control.Checkpoint {
	return control.Checkpoint{Kind: control.CheckpointWritten, Step: step}
}

func TestEachTeamsCheckpointsCountOnce(t *testing.T) {
	saved := control.Checkpoint{Kind: control.CheckpointSaved}
	problem := control.Checkpoint{Kind: control.CheckpointProblem, Text: "full"}
	var log report.CheckpointLog
	// Each rank is heard to the end before the next is heard at all.
	for rank, team := range []string{"a", "a", "b", "b"} {
		ranks := []int{rank}
		fresh := tell(&log, "", ranks, start(true), written(1)) + tell(&log, team, ranks, start(true), saved, written(7)) +
			tell(&log, "", ranks, saved) + tell(&log, team, ranks, saved, problem)
		if want := []int{8, 0, 5, 0}[rank]; fresh != want {
			t.Errorf("rank %d had %d new entries, want %d", rank, fresh, want)
		}
	}
	// The job and each team count their own lost ranks.
	saved.Lost = 1
	if fresh := tell(&log, "a", []int{0}, saved) + tell(&log, "b", []int{2}, saved) + tell(&log, "", []int{0, 2}, saved); fresh != 3 {
		t.Errorf("%d entries were new after the crashes", fresh)
	}
	want := &report.Checkpoints{
		Saves: 8, DiskSaves: 3, DiskStep: 1, Problems: []string{"a: full", "b: full"},
		Restores: []report.Restore{{Source: "start"}, {Team: "a", Source: "start"}, {Team: "b", Source: "start"}},
	}
	if !reflect.DeepEqual(log.Summary(), want) {
		t.Errorf("got %+v", log.Summary())
	}
}

func TestWhoSavesOnDisk(t *testing.T) {
	var log report.CheckpointLog
	want := func(savesOnTerm bool, unsaved ...report.Unsaved) {
		t.Helper()
		if log.SavesOnTerm() != savesOnTerm || !reflect.DeepEqual(log.Unsaved(), unsaved) {
			t.Fatalf("got %t and %+v", log.SavesOnTerm(), log.Unsaved())
		}
	}
	want(false)
	tell(&log, "a", []int{0}, start(true), written(7))
	tell(&log, "b", []int{1}, start(false))
	want(true, report.Unsaved{Team: "a", DiskStep: 7})
	tell(&log, "", []int{0, 1}, start(false))
	want(false)

	tell(&log, "", []int{0, 1}, start(true), written(2))
	tell(&log, "b", []int{1}, start(false))
	want(true, report.Unsaved{DiskStep: 2})
	tell(&log, "a", []int{0}, start(true), written(3))
	tell(&log, "c", []int{0}, start(true), written(4))
	tell(&log, "b", []int{1}, start(true), written(5))
	want(true, report.Unsaved{DiskStep: 2}, report.Unsaved{Team: "b", DiskStep: 5}, report.Unsaved{Team: "c", DiskStep: 4})
	tell(&log, "b", []int{1}, control.Checkpoint{Kind: control.CheckpointStopped})
	want(true, report.Unsaved{Team: "c", DiskStep: 4})
	tell(&log, "c", []int{0}, control.Checkpoint{Kind: control.CheckpointReturned})
	want(true)
	if tell(&log, "", []int{0}, start(true)); !log.TeamHasStopped() {
		t.Error("the job's next entry hides that a team has stopped")
	}
}
