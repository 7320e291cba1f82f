package scheduler

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// failAtOnce ends a rank's next task badly.
func (b *fixture) failAtOnce(rank int) {
	b.t.Helper()
	task := b.begin(rank)
	b.scheduler.request(rank, Request{End: &End{
		Task: task, Took: time.Millisecond, Failure: &Failure{Kind: Failed, Status: 127, Text: "not found"}, Tails: [Streams][]byte{Stdout: fmt.Appendf(nil, "!%d ", task)},
	}})
}

// play runs a map to its end, in rounds. A rank goes on in its round while its tasks fail,
// and the timers run after each. It returns how many attempts failed.
func (b *fixture) play(fails func(rank, task int) bool) (failures int) {
	b.t.Helper()
	for round := 0; b.over == nil && round < 10_000; round++ {
		for rank := range b.hosts {
			for len(b.assigned[rank]) > 0 && fails(rank, b.assigned[rank][0]) {
				b.failAtOnce(rank)
				failures++
			}
		}
		for rank := range b.hosts {
			if len(b.assigned[rank]) > 0 && !fails(rank, b.assigned[rank][0]) {
				b.succeed(rank)
			}
		}
		if b.catchUp(); round%20 == 19 {
			b.tick()
		}
	}
	if b.over == nil {
		b.t.Fatalf("the map is stuck at %s", b.scheduler.Status())
	}
	return failures
}

func TestABadHostCostsNoTask(t *testing.T) {
	for _, hosts := range []string{"good good good good bad", "bad good", "bad bad bad bad good", "bad1 bad2 bad3 good bad1"} {
		for _, tries := range []int{1, 2} {
			names := strings.Fields(hosts)
			b := newFixture(t, Plan{Tasks: 100, Tries: tries, KeepOrder: true, AvoidBadHosts: true}, names...)
			failures := b.play(func(rank, _ int) bool { return names[rank] != "good" })
			var want string
			for task := range 100 {
				want += fmt.Sprint(task, " ")
			}
			b.wantOver(want, "")
			if warnings := b.warnings.String(); failures > 40 || !strings.Contains(warnings, "fail at once on host bad") || strings.Contains(warnings, "host good") {
				t.Errorf("%s: %d failures, and %s", hosts, failures, warnings)
			}
		}
	}
}

func TestBadTasksCostNoHost(t *testing.T) {
	for name, fails := range map[string]func(task int) bool{
		"all":       func(int) bool { return true },
		"a run":     func(task int) bool { return task >= 10 && task < 200 },
		"the first": func(task int) bool { return task < 4 },
		"most":      func(task int) bool { return task%10 != 0 },
		"a few":     func(task int) bool { return task%50 == 7 },
	} {
		const tasks = 1000
		b := newFixture(t, Plan{Tasks: tasks, AvoidBadHosts: true}, "a", "a", "b", "c")
		repeats := b.play(func(_, task int) bool { return fails(task) })
		printed := strings.Fields(b.stdout.String())
		for task := range tasks {
			if want := fmt.Sprint(task); fails(task) {
				if repeats--; !slices.Contains(printed, "!"+want) {
					t.Fatalf("%s: task %d has not failed", name, task)
				}
			}
		}
		if len(printed) != tasks || repeats > 60 || name == "a few" && repeats > 0 || strings.Contains(b.warnings.String(), "at once on host") {
			t.Errorf("%s: %d outputs and %d repeats", name, len(printed), repeats)
		}
	}
}

func TestABadHostIsUsedWhenMendedOrAlone(t *testing.T) {
	start := func() *fixture {
		b := newFixture(t, Plan{Tasks: 6, AvoidBadHosts: true}, "good", "bad")
		for range firstLimit {
			b.failAtOnce(1)
		}
		b.succeed(0)
		b.succeed(0)
		b.wantAssigned("[[2] []]")
		return b
	}
	b := start()
	b.tick()
	b.succeed(1)
	if b.wantAssigned("[[2] [5]]"); !strings.Contains(b.warnings.String(), "so it gets tasks again") {
		t.Error(&b.warnings)
	}

	b = start()
	b.scheduler.Crashed(Death{Rank: 0, Blameless: true})
	b.assigned[0] = nil
	b.play(func(int, int) bool { return true })
	b.wantOver("0 1 !3 !2 !4 !5 ", "")
}

func TestASuspectIsPausedOnlyBrieflyUntilItIsProvedBad(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 20, AvoidBadHosts: true}, "busy", "idle")
	b.begin(0)
	for range 12 {
		b.failAtOnce(1)
		if pause := b.scheduler.mapOf[0].worker(1).host.pause; pause > firstPause {
			t.Fatalf("paused for %v", pause)
		} else if pause > 0 {
			b.tick()
		}
	}
}

func TestOneFailureIsNotHeldBackForLong(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 3, AvoidBadHosts: true}, "a", "b")
	b.failAtOnce(1)
	if b.tick(); b.stdout.String() != "!1 " {
		t.Errorf("printed %q", &b.stdout)
	}
	b = newFixture(t, Plan{Tasks: 9, AvoidBadHosts: true, Halt: Halt{Failed: 1}}, "a", "b")
	b.failAtOnce(1)
	b.wantAssigned("[[0] []]")
}

func TestABadHostDoesNotHaltAMapThatAllowsEnoughFailures(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 6, KeepOrder: true, AvoidBadHosts: true, Halt: Halt{Failed: firstLimit}}, "good", "bad")
	b.play(func(rank, _ int) bool { return rank == 1 })
	b.wantOver("0 1 2 3 4 5 ", "")
}

func TestAHaltOutlastsCrashes(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 9, KeepOrder: true, Halt: Halt{Succeeded: 1}}, "a", "a", "a")
	b.begin(0)
	b.succeed(2)
	b.scheduler.Crashed(Death{Rank: 0, Blameless: true})
	b.wantAssigned("[[] [1] []]")
	b.succeed(1)
	b.wantOver("1 2 ", "")
	if outcomes := b.scheduler.mapOf[0].outcomes; outcomes[0].Failure.Kind != Halted || outcomes[8].Failure.Kind != Halted {
		t.Errorf("%+v", outcomes)
	}
}
