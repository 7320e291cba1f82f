package rank_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestMain(m *testing.M) { testjob.Main(m) }

// run fails the test unless fn returns nil on every survivor.
func run(t *testing.T, ranks int, fn func(*rank.World) error, crashes ...ranktest.Crash) ranktest.Result {
	t.Helper()
	result, err := ranktest.Job{Ranks: ranks, Crashes: crashes, Timeout: testjob.Deadline}.Run(fn)
	if err != nil {
		t.Fatalf("%d ranks, crashes %v: %v", ranks, crashes, err)
	}
	return result
}

// runFailing checks that the job aborts with an error that wraps want and has text.
func runFailing(t *testing.T, ranks int, want error, text string, fn func(*rank.World) error) {
	t.Helper()
	_, err := ranktest.Job{Ranks: ranks, Timeout: testjob.Deadline}.Run(fn)
	if err := refused(err, want, text); err != nil {
		t.Fatal(err)
	}
}

func refused(got, want error, text string) error {
	if !errors.Is(got, want) || !strings.Contains(got.Error(), text) {
		return fmt.Errorf("got error %q, want %q with %q", fmt.Sprint(got), want.Error(), text)
	}
	return nil
}

func equal[T any](got, want T) error {
	if !reflect.DeepEqual(got, want) {
		return fmt.Errorf("got %.200v, want %.200v", fmt.Sprint(got), fmt.Sprint(want))
	}
	return nil
}

func lostBy(err error) []int {
	var crash *rank.CrashError
	if errors.As(err, &crash) {
		return crash.Lost
	}
	return nil
}

func ignore[T any](int, T) error { return nil }

func add(a, b int) int { return a + b }
