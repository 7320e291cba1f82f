package scheduler

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
)

// A fixture plays the ranks and the effects. Slow work waits until it says so.
type fixture struct {
	t         *testing.T
	scheduler *Scheduler
	hosts     []string
	disk      fsys.FS
	assigned  [][]int
	heard     [][]Reply
	over      *Reply
	limit     time.Duration
	stored    int

	stdout, warnings bytes.Buffer
	printError       error
	slow, timers     []func()
}

// digest stands for that of a map's inputs.
const digest = "0123456789abcdef01234567"

func newFixture(t *testing.T, plan Plan, hosts ...string) *fixture {
	return fixtureOn(t, fsys.OS, plan, hosts...)
}

func fixtureOn(t *testing.T, disk fsys.FS, plan Plan, hosts ...string) *fixture {
	b := idleFixture(t, disk, hosts...)
	b.open(plan)
	return b
}

// idleFixture is a job whose ranks have entered no map yet.
func idleFixture(t *testing.T, disk fsys.FS, hosts ...string) *fixture {
	b := &fixture{t: t, disk: disk, hosts: hosts, assigned: make([][]int, len(hosts)), heard: make([][]Reply, len(hosts))}
	config := Config{Disk: disk, Outputs: func(string) []Output { return nil }}
	for _, name := range hosts {
		config.Hosts = append(config.Hosts, Host{Name: name, Near: name == "near"})
	}
	b.scheduler = New(config, b)
	t.Cleanup(b.stop)
	return b
}

// open has all ranks enter a map.
func (b *fixture) open(plan Plan) {
	b.assigned, b.over = make([][]int, len(b.hosts)), nil
	b.stdout.Reset()
	for rank := range b.hosts {
		b.enter(plan, rank)
	}
	b.catchUp()
}

// enter has some ranks enter a map, and forget the replies so far.
func (b *fixture) enter(plan Plan, ranks ...int) {
	plan.Slots, plan.Tries, plan.Crashes, plan.Inputs = max(plan.Slots, 1), max(plan.Tries, 1), 3, cmp.Or(plan.Inputs, digest)
	for _, rank := range ranks {
		b.assigned[rank], b.heard[rank] = nil, nil
		must(b.t, b.scheduler.Receive(rank, Request{Open: &plan}.Encode()))
	}
}

// stop ends the job.
func (b *fixture) stop() {
	_, report := b.scheduler.Close()
	b.catchUp()
	report()
}

// tick runs the timers that are set.
func (b *fixture) tick() {
	b.catchUp()
	b.slow, b.timers = b.timers, nil
	b.catchUp()
}

func (b *fixture) Send(rank int, message []byte) {
	r, err := DecodeReply(message)
	if err != nil {
		b.t.Fatal(err)
	}
	b.assigned[rank], b.heard[rank] = append(b.assigned[rank], r.Tasks...), append(b.heard[rank], r)
	switch {
	case r.Over:
		b.over = &r
	case r.Stored != nil:
		b.stored++
	case r.Limit != 0:
		b.limit = r.Limit
	}
}

func (b *fixture) Warn(text string) { fmt.Fprintln(&b.warnings, text) }

func (b *fixture) Print(_ bool, block io.WriterTo) <-chan error {
	printed := make(chan error, 1)
	b.slow = append(b.slow, func() {
		_, err := block.WriteTo(&b.stdout)
		printed <- errors.Join(err, b.printError)
	})
	return printed
}

func (b *fixture) Go(work func() error, done func(error)) {
	b.slow = append(b.slow, func() { done(work()) })
}

func (b *fixture) After(_ time.Duration, f func()) { b.timers = append(b.timers, f) }

func (b *fixture) catchUp() {
	for ; len(b.slow) > 0; b.slow = b.slow[1:] {
		b.slow[0]()
	}
}

// begin starts a rank's next task.
func (b *fixture) begin(rank int) int {
	b.t.Helper()
	if len(b.assigned[rank]) == 0 {
		b.t.Fatalf("rank %d has no task; assigned %v", rank, b.assigned)
	}
	task := b.assigned[rank][0]
	b.assigned[rank] = b.assigned[rank][1:]
	b.scheduler.request(rank, Request{Begin: &Label{Task: task, Text: "text"}})
	return task
}

// end ends a task of a second, which has printed its number.
func (b *fixture) end(rank, task int, failure *Failure) {
	b.scheduler.request(rank, Request{End: &End{Task: task, Took: time.Second, Failure: failure, Tails: [Streams][]byte{Stdout: fmt.Append(nil, task, " ")}}})
}

func (b *fixture) succeed(rank int) { b.t.Helper(); b.end(rank, b.begin(rank), nil) }

func (b *fixture) wantAssigned(want string) {
	b.t.Helper()
	if got := fmt.Sprint(b.assigned); got != want {
		b.t.Fatalf("assigned %s, want %s", got, want)
	}
}

func (b *fixture) wantOver(stdout, problem string) {
	b.t.Helper()
	if b.catchUp(); b.over == nil || !strings.Contains(b.over.Error, problem) || (problem == "") != (b.over.Error == "") || b.stdout.String() != stdout {
		b.t.Fatalf("got %+v and %.200q, want %q and %.200q", b.over, &b.stdout, problem, stdout)
	}
}

func TestARetryWaitsForAnotherHost(t *testing.T) {
	failure := &Failure{Kind: Failed, Status: 1, Text: "no luck"}
	b := newFixture(t, Plan{Tasks: 2, Tries: 3}, "a", "b")
	b.end(0, b.begin(0), failure)
	b.wantAssigned("[[] [1]]")
	b.succeed(1)
	b.end(1, b.begin(1), failure)
	if status := b.scheduler.Status(); status != "1 done, 0 failed, 1 left" {
		t.Error(status)
	}
	b.end(0, b.begin(0), failure)
	b.wantOver("1 0 ", "")
	if got := b.warnings.String(); got != "task 0 (text) failed 3 times: no luck, on host a\n" {
		t.Error(got)
	}

	b = newFixture(t, Plan{Tasks: 2, Tries: 2}, "a", "b")
	b.end(0, b.begin(0), failure)
	b.scheduler.Crashed(Death{Rank: 1, Blameless: true})
	b.succeed(0)
	b.succeed(0)
	b.wantOver("0 1 ", "")
}

func TestOnlyTheTaskThatKillsIsGivenUp(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 1}, slices.Repeat([]string{"a"}, 6)...)
	for rank := range 5 {
		b.begin(rank)
		b.scheduler.Crashed(Death{Rank: rank, Blameless: true})
	}
	b.succeed(5)
	b.wantOver("0 ", "")
	if b.scheduler.Blame(2); b.warnings.String() != "rank 2 was running task 0 (text)\n" {
		t.Error(&b.warnings)
	}

	// Tasks 0 and 4 die together, and only 0 again.
	b = newFixture(t, Plan{Tasks: 5, Slots: 2}, "a", "a", "a", "a")
	b.begin(0)
	b.begin(0)
	b.scheduler.Crashed(Death{Rank: 0})
	b.wantAssigned("[[] [1] [2] [3]]")
	for rank := 1; rank <= 2; rank++ {
		b.succeed(rank)
	}
	b.wantAssigned("[[] [0] [4] [3]]")
	b.begin(1)
	b.scheduler.Crashed(Death{Rank: 1})
	b.succeed(3)
	b.begin(3)
	b.scheduler.Crashed(Death{Rank: 3, Cause: "cause"})
	b.succeed(2)
	b.wantOver("1 2 3 4 ", "")
	if !strings.HasSuffix(b.warnings.String(), "task 0 (text) failed: it crashed 3 ranks (cause)\n") {
		t.Error(&b.warnings)
	}
}

func TestALostHostRepeatsAtMostTwoTasksOfARank(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 1000}, "near", "far")
	for range 50 {
		for rank := range 2 {
			b.scheduler.request(rank, Request{End: &End{Task: b.begin(rank), Took: time.Microsecond}})
		}
		if len(b.assigned[0]) <= 2 || len(b.assigned[1]) != 2 {
			t.Fatalf("assigned %v", b.assigned)
		}
	}
}

func TestTheLastRankIsRiskedLast(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 4}, "a", "a")
	b.begin(0)
	b.scheduler.Crashed(Death{Rank: 0})
	for range 4 {
		b.succeed(1)
	}
	b.wantOver("1 2 3 0 ", "")
}

func TestASlowReaderHoldsTheTasksBack(t *testing.T) {
	const tasks = 1000
	for _, keepOrder := range []bool{false, true} {
		b := newFixture(t, Plan{Tasks: tasks, KeepOrder: keepOrder}, "a", "a")
		first, want := b.begin(0), ""
		for task := 1; task < tasks; task++ {
			if len(b.assigned[1]) == 0 {
				b.catchUp()
			}
			b.succeed(1)
			want += fmt.Sprint(task, " ")
			if len(b.slow) > tasks {
				t.Fatalf("%d steps wait", len(b.slow))
			}
		}
		if b.end(0, first, nil); len(b.slow) > tasks {
			t.Fatalf("%d steps wait", len(b.slow))
		}
		if keepOrder {
			b.wantOver("0 "+want, "")
		} else {
			b.wantOver(want+"0 ", "")
		}
	}
}

func TestOutputBeyondMemoryWaitsOnDisk(t *testing.T) {
	const chunks = spoolBytes/ChunkBytes + 4
	b := newFixture(t, Plan{Tasks: 1}, "a", "a")
	write := func(rank int, letter byte) (all []byte) {
		b.begin(rank)
		for i := range chunks {
			data := bytes.Repeat([]byte{letter, byte(i)}, ChunkBytes/2)
			b.scheduler.request(rank, Request{Chunk: &Chunk{Data: data}})
			all = append(all, data...)
		}
		return all
	}
	if write(0, 'a'); b.stored != chunks-4 {
		t.Fatalf("%d chunks had a receipt before they were stored", b.stored)
	}
	b.scheduler.Crashed(Death{Rank: 0, Blameless: true})
	want := write(1, 'b')
	b.end(1, 0, nil)
	b.wantOver(string(want)+"0 ", "")

	b = newFixture(t, Plan{Tasks: 1}, "a")
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
	write(0, 'c')
	b.wantOver("", "TMPDIR")
}

func TestWhatWasNotPrintedIsNotLogged(t *testing.T) {
	path := logWith(t, "")
	b := newFixture(t, Plan{Tasks: 2, Log: path}, "a")
	b.succeed(0)
	b.catchUp()
	b.printError = errors.New("disk full")
	b.succeed(0)
	b.wantOver("0 1 ", "disk full")
	if log, err := os.ReadFile(path); err != nil || bytes.Count(log, []byte("\n")) != 1 {
		t.Errorf("%v: %s", err, log)
	}
}

func TestTheLimitFollowsTheMedian(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 4, Medians: 2.5}, "a")
	for _, took := range []time.Duration{time.Hour, time.Second, 2 * time.Second} {
		if b.limit != 0 {
			t.Fatalf("a limit of %v came early", b.limit)
		}
		b.scheduler.request(0, Request{End: &End{Task: b.begin(0), Took: took}})
	}
	if b.limit != 5*time.Second {
		t.Error(b.limit)
	}
}
