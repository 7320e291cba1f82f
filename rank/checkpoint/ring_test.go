package checkpoint_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// A cell is a block that changes its size. Each step depends on the cell before it
// and on the shared value, so any stale message or mixed save changes the answer.
type cell struct {
	hash    uint64
	history []uint64
}

func newCell(n int) (cell, error) { return cell{hash: uint64(n + 1)}, nil }

func (c *cell) advance(before, shared uint64) {
	c.hash = (c.hash*31 + before + shared) * 0x9e3779b97f4a7c15
	for _, old := range c.history {
		c.hash ^= old >> 7
	}
	c.history = append(c.history[:min(len(c.history), int(c.hash>>60))], c.hash)
}

// A ring is the program that most tests run.
type ring struct {
	blocks, steps, every, copies int
	dir, params                  string
	// before runs on each rank before each step.
	before func(w *rank.World, step int)
}

// serial gives the answer without the library.
func (r ring) serial() string {
	cells, shared := make([]cell, r.blocks), uint64(7)
	for n := range cells {
		cells[n], _ = newCell(n)
	}
	for range r.steps {
		old := slices.Clone(cells)
		for n := range cells {
			cells[n].advance(old[(n+r.blocks-1)%r.blocks].hash, shared)
		}
		shared = shared*3 + 1
	}
	for _, c := range cells {
		shared += c.hash
	}
	return fmt.Sprint(shared)
}

func (r ring) run(w *rank.World) error {
	shared := uint64(7)
	job := checkpoint.Job[cell]{
		Blocks: r.blocks, Init: newCell, Shared: checkpoint.Var(&shared),
		Every: r.every, Copies: r.copies, Dir: r.dir, Name: "ring", Params: r.params,
	}
	return checkpoint.Run(w, job, func(s *checkpoint.State[cell]) error {
		for s.Step() < r.steps {
			if r.before != nil {
				r.before(w, s.Step())
			}
			for n, c := range s.Blocks() {
				if err := rank.Send(w, s.Owner((n+1)%r.blocks), (n+1)%r.blocks, c.hash); err != nil {
					return err
				}
			}
			for n, c := range s.Blocks() {
				before, _, err := rank.Recv[uint64](context.Background(), w, rank.AnySource, n)
				if err != nil {
					return err
				}
				c.advance(before, shared)
			}
			shared = shared*3 + 1
			if err := s.EndStep(); err != nil {
				return err
			}
		}
		var mine uint64
		for _, c := range s.Blocks() {
			mine += c.hash
		}
		total, err := rank.Allreduce(w, mine, func(a, b uint64) uint64 { return a + b })
		w.SetResult(fmt.Sprint(total+shared, " from ", s.FirstStep()))
		return err
	})
}

// finishes fails the test unless the job gives the answer, having begun at first.
func (r ring) finishes(t *testing.T, ranks, first int) {
	t.Helper()
	result, err := ranktest.Job{Ranks: ranks}.Run(r.run)
	if want := fmt.Sprintln(r.serial(), "from", first); err != nil || result.Text != want {
		t.Fatalf("%d ranks gave %q, %v; want %q", ranks, result.Text, err, want)
	}
}

// crashAt crashes ranks together, once all those alive have come to a step. Any
// earlier, and the survivors might not count a save just before it.
func crashAt(step, alive int, victims ...int) func(*rank.World, int) {
	var arrived sync.WaitGroup
	arrived.Add(alive)
	return func(w *rank.World, now int) {
		if now == step && len(w.Alive()) == alive {
			if arrived.Done(); slices.Contains(victims, w.Rank()) {
				arrived.Wait()
				ranktest.CrashHere()
			}
		}
	}
}

// A story is what the ranks have told the user, as the one that told most has it.
type story struct {
	sync.Mutex
	byRank map[*rank.World][]string
}

func listen(t *testing.T) *story {
	s := &story{byRank: map[*rank.World][]string{}}
	checkpoint.OnEvent(t, func(w *rank.World, e control.Event) {
		s.Lock()
		defer s.Unlock()
		if c := e.Checkpoint; c != nil && c.Text != "" {
			s.byRank[w] = append(s.byRank[w], c.Text)
		}
	})
	return s
}

// tells wants one line for each of parts, which must contain it, and starts afresh.
func (s *story) tells(t *testing.T, parts ...string) {
	t.Helper()
	var longest []string
	for _, lines := range s.byRank {
		if len(lines) > len(longest) {
			longest = lines
		}
	}
	for _, lines := range s.byRank {
		if !slices.Equal(lines, longest[:len(lines)]) {
			t.Errorf("one rank told %q, and another %q", lines, longest)
		}
	}
	if clear(s.byRank); !slices.EqualFunc(longest, parts, strings.Contains) {
		t.Errorf("the user was told %q; want %q", longest, parts)
	}
}

func wantError(t *testing.T, err, kind error, part string) {
	t.Helper()
	if err == nil || (kind != nil && !errors.Is(err, kind)) || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v; want %v with %q", err, kind, part)
	}
}
