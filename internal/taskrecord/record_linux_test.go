package taskrecord_test

import (
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/taskrecord"
)

func TestSegmentReadsWhatEachRankWrote(t *testing.T) {
	var segment taskrecord.Segment
	if segment.Read(3) != nil {
		t.Error("an unused segment has a record")
	}
	far, near := segment.Place(3000), segment.Place(3)
	s, release := taskrecord.Open(far)
	s.Task = taskrecord.Key{Low: 1}
	s.SetName("x" + strings.Repeat("é", 200))
	if got, want := taskrecord.Parse(segment.Read(3000)).Name(), "x"+strings.Repeat("é", taskrecord.MaxNameBytes/2-1); got != want {
		t.Errorf("the name is %q", got)
	}
	s.Task.Low++
	if got := taskrecord.Parse(segment.Read(3000)); got.Task.Low != 2 || got.Name() != "" {
		t.Errorf("the next task is %v, named %q", got.Task, got.Name())
	}
	release()

	near.Target += " of another agent"
	s, release = taskrecord.Open(near)
	defer release()
	s.Task.Low = 1
	if segment.Read(3) != nil || segment.Read(3000) != nil {
		t.Error("a record that is foreign or released shows a task")
	}
}
