package pool_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestATasksContextActsAsOneWithATimeout(t *testing.T) {
	var seen string
	simulateMap(t, simulator.Config{Ranks: 1, Calm: true}, func(w *rank.World) error {
		_, err := pool.Map(w, pool.MapJob[int, int]{
			Inputs: indexes(1), Timeout: time.Minute,
			Run: func(ctx context.Context, _ int) (int, error) {
				began := time.Now()
				derived, cancel := context.WithCancel(ctx)
				defer cancel()
				time.Sleep(10 * time.Second)
				deadline, _ := derived.Deadline()
				<-derived.Done()
				seen = fmt.Sprint(deadline.Sub(began).Round(time.Second), " ", time.Since(began).Round(time.Second), " ",
					ctx.Err(), ", ", derived.Err(), ", ", errors.Is(context.Cause(derived), pool.ErrTimeout))
				return 0, nil
			},
		})
		if !errors.Is(err, pool.ErrTimeout) {
			return fmt.Errorf("got %w", err)
		}
		return nil
	})
	if want := "1m0s 1m0s context deadline exceeded, context deadline exceeded, true"; seen != want {
		t.Errorf("got %q, want %q", seen, want)
	}
}

func TestAHaltLetsRunningTasksFinishUnlessItIsNow(t *testing.T) {
	for now, want := range map[bool]string{false: "ok failed halted halted\n", true: "halted failed halted halted\n"} {
		result, _ := simulateMap(t, simulator.Config{Ranks: 2, Calm: true}, func(w *rank.World) error {
			_, err := pool.Map(w, pool.MapJob[time.Duration, int]{
				Inputs: []time.Duration{time.Minute, time.Second, time.Second, time.Second}, Halt: pool.Halt{Failed: 1, Now: now},
				Run: func(ctx context.Context, length time.Duration) (int, error) {
					select {
					case <-time.After(length):
					case <-ctx.Done():
					}
					if length == time.Second {
						return 0, errors.New("no luck")
					}
					return 1, nil
				},
			})
			failed, ok := errors.AsType[*pool.MapError](err)
			if !ok {
				return fmt.Errorf("got %w", err)
			}
			outcomes := slices.Repeat([]string{"ok"}, failed.Tasks)
			for _, f := range failed.Failures {
				if outcomes[f.Index] = "failed"; errors.Is(f.Err, pool.ErrHalted) {
					outcomes[f.Index] = "halted"
				}
			}
			w.SetResult(strings.Join(outcomes, " "))
			return nil
		})
		if result.Text != want {
			t.Errorf("with Now %t, got %q", now, result.Text)
		}
	}
}

// mapByName returns the results, and the inputs that ran.
func mapByName(t *testing.T, job ranktest.Job, log, inputs string, dry bool) string {
	t.Helper()
	var mu sync.Mutex
	var ran []string
	result := mustMap(t, job, func(w *rank.World) error {
		results, err := pool.Map(w, pool.MapJob[string, string]{
			Inputs: strings.Fields(inputs), Log: log, ResumeByName: true, DryRun: dry, Name: func(input string) string { return input },
			Run: func(_ context.Context, input string) (string, error) {
				mu.Lock()
				defer mu.Unlock()
				ran = append(ran, input)
				return strings.ToUpper(input), nil
			},
		})
		w.SetResult(strings.Join(results, " "))
		return err
	})
	slices.Sort(ran)
	return fmt.Sprint(strings.TrimSpace(result.Text), " ", ran)
}

func TestResultsFollowTheirNamesToOtherPlaces(t *testing.T) {
	log, job := filepath.Join(t.TempDir(), "log"), ranktest.Job{Ranks: 3}
	for _, step := range []struct {
		inputs string
		dry    bool
		want   string
	}{
		{"a b", true, "A B [a b]"},
		{"a b c", false, "A B C [a b c]"},
		{"c d a a", true, "C D A A [a d]"},
		{"c d a a", false, "C D A A [a d]"},
		{"a b a d", false, "A B A D []"},
	} {
		before, errBefore := os.ReadFile(log)
		if got := mapByName(t, job, log, step.inputs, step.dry); got != step.want {
			t.Fatalf("%+v gave %q", step, got)
		}
		if after, err := os.ReadFile(log); step.dry && (!slices.Equal(before, after) || (err == nil) != (errBefore == nil)) {
			t.Fatalf("%+v changed the log", step)
		}
	}
}

func TestATeamsMapCannotBeElastic(t *testing.T) {
	result, _ := simulateMap(t, simulator.Config{Ranks: 2, Calm: true}, func(w *rank.World) error {
		refusals, err := rank.Teams(w, w.Rank(), 0, func(team *rank.World) (string, error) {
			_, err := pool.Map(team, pool.MapJob[int, int]{
				Inputs: indexes(1), Elastic: true,
				Run: func(context.Context, int) (int, error) { return 0, errors.New("the task has run") },
			})
			return fmt.Sprint(err), nil
		})
		w.SetResult(refusals[0] + refusals[1])
		return err
	})
	if strings.Count(result.Text, "a team's map cannot be Elastic") != 2 {
		t.Errorf("got %q", result.Text)
	}
}
