package ranktest_test

import (
	"context"
	"fmt"
	"log"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// countRanks runs an empty phase and counts the ranks, until that works.
func countRanks(w *rank.World) error {
	for {
		var count int
		err := rank.NewPhase[int](w).Run(func(int, int) error { return nil })
		if err == nil {
			count, err = rank.Allreduce(w, 1, func(a, b int) int { return a + b })
		}
		if !rank.IsCrash(err) {
			w.SetResult(fmt.Sprint(count, " ranks"))
			return err
		}
	}
}

func Example() {
	job := ranktest.Job{Ranks: 5, Crashes: []ranktest.Crash{
		{Rank: 0, At: ranktest.AtAnnounce()},
		{Rank: 1, At: ranktest.AtToken()},
		{Rank: 4, At: ranktest.AtStart()},
	}}
	result, err := job.Run(countRanks)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Print(result.Crashed, " ", result.Text)
	// Output: [0 1 4] 2 ranks
}

func TestStepsFallInsideTheProgramAndThenAtItsEnd(t *testing.T) {
	for step, want := range map[int]string{1: "2 ranks\n", 1 << 30: "3 ranks\n"} {
		result, err := ranktest.Job{Ranks: 3, Crashes: []ranktest.Crash{{Rank: 1, At: ranktest.AtStep(step)}}}.Run(countRanks)
		if err != nil || !reflect.DeepEqual(result, ranktest.Result{Text: want, Crashed: []int{1}}) {
			t.Errorf("step %d: %+v, %v", step, result, err)
		}
	}
}

func TestASeedRepeatsItsCrashes(t *testing.T) {
	first := ranktest.RandomCrashes(7, 20, 10)
	if !reflect.DeepEqual(first, ranktest.RandomCrashes(7, 20, 10)) || reflect.DeepEqual(first, ranktest.RandomCrashes(8, 20, 10)) {
		t.Errorf("seed 7 gave %v", first)
	}
}

type stackError struct{}

func (stackError) Error() string { return "failed" }
func (stackError) Stack() string { return "its own stack" }

// In a phase without work, every rank but the last passes the token on, and every rank but
// the first sends a report.
func TestTheDetectorCanBeChosen(t *testing.T) {
	hops := func(w *rank.World) error {
		p := rank.NewPhase[int](w)
		if err := p.Run(func(int, int) error { return nil }); err != nil {
			return err
		}
		all, err := rank.Allgather(w, p.Stats().TokenHops)
		w.SetResult(fmt.Sprint(all))
		return err
	}
	for detector, want := range map[string]string{"": "[1 1 0]\n", "tree": "[0 1 1]\n"} {
		onSockets, err := ranktest.Job{Ranks: 3, Detector: detector}.Run(hops)
		simulated, simulatedErr := ranktest.Simulation{Ranks: 3, Detector: detector}.Run(t, hops)
		if onSockets.Text != want || simulated.Text != want {
			t.Errorf("detector %q: %q, %v; simulated %q, %v", detector, onSockets.Text, err, simulated.Text, simulatedErr)
		}
	}
}

func TestFailuresAreNamed(t *testing.T) {
	for want, c := range map[string]struct {
		job ranktest.Job
		fn  func(*rank.World) error
	}{
		"0 ranks is not": {ranktest.Job{}, countRanks},
		`detector "ring" is none of ["ft" "fs" "tree"]`: {ranktest.Job{Ranks: 1, Detector: "ring"}, countRanks},
		"cannot survive a crash":                        {ranktest.Job{Ranks: 2, Detector: "fs", Crashes: []ranktest.Crash{{Rank: 1}}}, countRanks},
		"cannot crash rank 2":                           {ranktest.Job{Ranks: 2, Crashes: []ranktest.Crash{{Rank: 2}}}, countRanks},
		"no rank survived":                              {ranktest.Job{Ranks: 2, Crashes: ranktest.RandomCrashes(1, 2, 2)}, countRanks},
		"rank 1: panic: oops\ngoroutine": {ranktest.Job{Ranks: 2}, func(w *rank.World) error {
			if w.Rank() == 1 {
				panic("oops")
			}
			return w.Barrier()
		}},
		"rank 0: failed\nits own stack": {ranktest.Job{Ranks: 1}, func(*rank.World) error { return stackError{} }},
		"rank 0 waits in Recv(from 0, tag 5)": {ranktest.Job{Ranks: 1, Timeout: 3 * time.Second}, func(w *rank.World) error {
			_, _, err := rank.Recv[int](context.Background(), w, 0, 5)
			return err
		}},
	} {
		if _, err := c.job.Run(c.fn); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
