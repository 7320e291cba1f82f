package slate_test

import (
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/slate"
)

func TestShelfReadsWhatEachRankWrote(t *testing.T) {
	var shelf slate.Shelf
	if shelf.Read(3) != nil {
		t.Error("an unused shelf has a slate")
	}
	far, near := shelf.Place(3000), shelf.Place(3)
	s, release := slate.Open(far)
	s.Task = slate.Key{Low: 1}
	s.SetName("x" + strings.Repeat("é", 200))
	if got, want := slate.Parse(shelf.Read(3000)).Name(), "x"+strings.Repeat("é", slate.MaxNameBytes/2-1); got != want {
		t.Errorf("the name is %q", got)
	}
	s.Task.Low++
	if got := slate.Parse(shelf.Read(3000)); got.Task.Low != 2 || got.Name() != "" {
		t.Errorf("the next task is %v, named %q", got.Task, got.Name())
	}
	release()

	near.Target += " of another agent"
	s, release = slate.Open(near)
	defer release()
	s.Task.Low = 1
	if shelf.Read(3) != nil || shelf.Read(3000) != nil {
		t.Error("a slate that is foreign or released shows a task")
	}
}
