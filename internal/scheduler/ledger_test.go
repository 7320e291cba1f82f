package scheduler

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A memoryLedger is a job's journal, which its launches share.
type memoryLedger struct {
	entries map[string][][]byte
	stdout  strings.Builder
	// resetError answers each reset.
	resetError error
}

func newLedger() *memoryLedger { return &memoryLedger{entries: map[string][][]byte{}} }

func answer(err error) <-chan error {
	c := make(chan error, 1)
	c <- err
	return c
}

func (l *memoryLedger) Entries(name string) (entries [][]byte, found bool) {
	entries, found = l.entries[name]
	return entries, found
}

func (l *memoryLedger) Reset(name string, entries [][]byte) <-chan error {
	l.entries[name] = entries
	return answer(l.resetError)
}

func (l *memoryLedger) Commit(name string, entry []byte, stdout, _ io.WriterTo) <-chan error {
	var err error
	if l.entries[name] = append(l.entries[name], entry); stdout != nil {
		_, err = stdout.WriteTo(&l.stdout)
	}
	return answer(err)
}

func (l *memoryLedger) idle(t *testing.T, hosts ...string) *fixture {
	b := idleFixture(t, quickDisk, hosts...)
	b.scheduler.Ledger = l
	return b
}

func (l *memoryLedger) launch(t *testing.T, plan Plan, hosts ...string) *fixture {
	b := l.idle(t, hosts...)
	b.open(plan)
	return b
}

func (l *memoryLedger) wantPrinted(t *testing.T, want string) {
	t.Helper()
	if got := l.stdout.String(); got != want {
		t.Errorf("printed %q, want %q", got, want)
	}
}

func (b *fixture) interrupt() {
	b.catchUp()
	b.scheduler.Interrupt()
	b.catchUp()
}

// add has the one rank of a further launch enter the farm.
func (b *fixture) add(host string, plan Plan) (rank int) {
	rank = b.scheduler.AddRanks([]Host{{Name: host}})
	b.assigned, b.heard = append(b.assigned, nil), append(b.heard, nil)
	b.enter(plan, rank)
	return rank
}

var noLuck = &Failure{Kind: Failed, Status: 1, Text: "no luck"}

func textOf(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	must(t, err)
	return string(text)
}

func TestALaterLaunchRepeatsNoTaskThatHasEnded(t *testing.T) {
	for _, plan := range []Plan{{Tasks: 3, Elastic: true}, {Tasks: 3, Log: logWith(t, "")}} {
		l := newLedger()
		b := l.launch(t, plan, "a")
		b.succeed(0)
		b.end(0, b.begin(0), noLuck)
		b.interrupt()
		b = l.launch(t, plan, "b")
		b.wantRun(2)
		l.wantPrinted(t, "0 1 2 ")
		if failure := b.scheduler.mapOf[0].outcomes[1].Failure; failure == nil || *failure != *noLuck {
			t.Errorf("the failure is now %+v", failure)
		}
	}
}

func TestAMapWithoutANameDoesNotUseTheLedger(t *testing.T) {
	l := newLedger()
	for range 2 {
		l.launch(t, Plan{Tasks: 2}, "a").wantRun(0, 1)
	}
}

func TestRestartIsNotAppliedTwice(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 3, Restart: true, Log: logWith(t, logLine(2, OK))}
	b := l.launch(t, plan, "a")
	b.succeed(0)
	b.interrupt()
	l.launch(t, plan, "a").wantRun(1, 2)
	if aside, _ := filepath.Glob(plan.Log + oldSuffix + "*"); len(aside) != 1 || strings.Count(textOf(t, plan.Log), "\n") != 3 {
		t.Errorf("set aside %v, and the log is %s", aside, textOf(t, plan.Log))
	}
}

func TestTheLedgerAndNotTheLogSaysWhatIsDone(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 4, Log: logWith(t, logLine(3, OK))}
	b := l.launch(t, plan, "a")
	b.succeed(0)
	b.interrupt()
	// The log has lost task 0, and shows task 1, whose output was lost.
	write(t, plan.Log, logLine(3, OK)+logLine(1, OK))
	l.launch(t, plan, "a").wantRun(1, 2)
	l.wantPrinted(t, "0 1 2 ")
	if text := textOf(t, plan.Log); strings.Count(text, `"task":0,`) != 1 || strings.Count(text, `"task":3,`) != 1 {
		t.Errorf("the log is %s", text)
	}
}

func TestALogGetsNoRecordThatASuccessorMayMiss(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 2, Log: logWith(t, "")}
	b := l.launch(t, plan, "a")
	b.succeed(0)
	b.interrupt()
	write(t, plan.Log, "")
	l.resetError = syscall.EIO
	if l.launch(t, plan, "a").wantOver("", syscall.EIO.Error()); textOf(t, plan.Log) != "" {
		t.Errorf("the log is %s", textOf(t, plan.Log))
	}
}

func TestALockOfAnEarlierLaunchIsIgnored(t *testing.T) {
	for _, earlier := range []string{"nobody", "a launch", "a coordinator that left no entry"} {
		l, plan := newLedger(), Plan{Tasks: 1, Log: logWith(t, "")}
		if earlier == "a launch" {
			l.launch(t, plan, "a").interrupt()
		}
		holder, err := os.Open(plan.Log)
		must(t, err)
		t.Cleanup(func() { _ = holder.Close() })
		must(t, syscall.Flock(int(holder.Fd()), syscall.LOCK_EX))
		b := l.idle(t, "b")
		b.scheduler.TakenOver = earlier == "a coordinator that left no entry"
		if b.open(plan); earlier == "nobody" {
			b.outwait()
			b.wantOver("", "another job is writing it")
		} else {
			b.wantRun(0)
		}
	}
}

func TestALogIsOpenedOnlyUnderTheLease(t *testing.T) {
	plan := Plan{Tasks: 1, Restart: true, Log: logWith(t, logLine(0, OK))}
	b, leased := newLedger().idle(t, "a"), false
	b.scheduler.Leased = func() bool { return leased }
	b.open(plan)
	if b.outwait(); textOf(t, plan.Log) != logLine(0, OK) || b.over != nil {
		t.Fatalf("without a lease, the log becomes %q, and the map ends with %+v", textOf(t, plan.Log), b.over)
	}
	leased = true
	b.tick()
	b.wantRun(0)
}

func TestTasksThatWaitForTheirTurnOutliveALaunch(t *testing.T) {
	for _, log := range []string{"", logWith(t, "")} {
		l, plan := newLedger(), Plan{Tasks: 4, Elastic: true, KeepOrder: true, Log: log}
		b := l.launch(t, plan, "a", "b")
		b.succeed(1)
		b.end(1, b.begin(1), noLuck)
		b.interrupt()
		l.wantPrinted(t, "")
		l.launch(t, plan, "c").wantRun(0, 3)
		l.wantPrinted(t, "0 1 2 3 ")
	}
}

func TestAHaltCountsAcrossLaunches(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 9, Elastic: true, Halt: Halt{Succeeded: 3}}
	b := l.launch(t, plan, "a")
	b.succeed(0)
	b.succeed(0)
	b.interrupt()
	l.launch(t, plan, "a").wantRun(2)
	l.launch(t, plan, "a").wantRun()
}

func TestARepeatOfAMapKeepsItsFailuresInTheLedger(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 2, Log: logWith(t, "")}
	b := l.launch(t, plan, "a")
	b.end(0, b.begin(0), noLuck)
	b.wantRun(1)
	repeat := plan
	repeat.Recoveries++
	b.open(repeat)
	b.wantRun()
	l.launch(t, plan, "a").wantRun()
	l.wantPrinted(t, "0 1 ")
}

func TestAFarmOutlivesItsFirstLaunch(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 3, Elastic: true}
	b := l.launch(t, plan, "a")
	b.succeed(0)
	b.begin(0)
	b.scheduler.Crashed(Death{Rank: 0, Blameless: true})
	if b.catchUp(); !b.scheduler.IsFarm() {
		t.Fatal("the farm has ended with its ranks")
	}
	added := b.add("b", plan)
	b.succeed(added)
	b.succeed(added)
	b.wantOver("", "")
	l.wantPrinted(t, "0 1 2 ")
	if late := b.add("c", plan); !b.scheduler.FarmIsOver() || !slices.ContainsFunc(b.heard[late], func(r Reply) bool { return r.Over }) {
		t.Errorf("a rank that comes late hears %+v", b.heard[late])
	}
}

func TestAFarmRefusesAnotherMap(t *testing.T) {
	b := newLedger().launch(t, Plan{Tasks: 2, Elastic: true}, "a")
	b.add("b", Plan{Tasks: 2, Elastic: true, Params: "others"})
	b.wantOver("", "the same tasks on every host")
	b.wantAssigned("[[0] []]")
}

func TestOnlyARepeatAfterACrashGetsAFarmsResultsAgain(t *testing.T) {
	for name, c := range map[string]struct {
		first, second Plan
		problem       string
	}{
		"after a crash":     {Plan{Elastic: true, Function: "/a/f.go:1"}, Plan{Elastic: true, Function: "/b/f.go:1", Recoveries: 1}, ""},
		"in a loop":         {Plan{Elastic: true, Recoveries: 1}, Plan{Elastic: true, Recoveries: 1}, onlyMap},
		"another function":  {Plan{Elastic: true, Function: "f.go:1"}, Plan{Elastic: true, Function: "f.go:2", Recoveries: 1}, onlyMap},
		"then a plain map":  {Plan{Elastic: true}, Plan{Recoveries: 1}, onlyMap},
		"after a plain one": {Plan{}, Plan{Elastic: true}, onlyMap},
	} {
		t.Run(name, func(t *testing.T) {
			c.first.Tasks, c.second.Tasks = 1, 1
			b := newLedger().launch(t, c.first, "a")
			b.wantRun(0)
			b.enter(c.second, 0)
			b.wantEnd(0, c.problem)
		})
	}
}

func TestDeathsInATaskCountAcrossLaunches(t *testing.T) {
	l, plan := newLedger(), Plan{Tasks: 2, Elastic: true}
	for launch := range 3 {
		b := l.launch(t, plan, "a")
		if launch == 1 {
			// The last rank runs a suspect last.
			b.succeed(0)
		}
		if task := b.begin(0); task != 0 {
			t.Fatalf("launch %d runs task %d", launch, task)
		}
		b.scheduler.Crashed(Death{Rank: 0})
		b.interrupt()
	}
	b := l.launch(t, plan, "a")
	if b.wantRun(); b.scheduler.mapOf[0].outcomes[0].Failure.Kind != Crashed {
		t.Error("the task was not given up")
	}
}

func TestARankThatWasGivenUpGetsNoTask(t *testing.T) {
	plan := Plan{Tasks: 2, Elastic: true}
	b := newLedger().launch(t, plan, "a")
	late := b.scheduler.AddRanks([]Host{{Name: "b"}})
	b.assigned, b.heard = append(b.assigned, nil), append(b.heard, nil)
	b.scheduler.Crashed(Death{Rank: late, Blameless: true})
	b.enter(plan, late)
	b.wantRun(0, 1)
}

func TestADrainedRankEndsItsTaskAndGetsNoMore(t *testing.T) {
	b, leaving := newLedger().launch(t, Plan{Tasks: 3, Tries: 2, Elastic: true}, "a", "b"), []int{1}
	if b.scheduler.Drain(leaving); !b.scheduler.Busy(leaving) {
		t.Fatal("it has lost its task")
	}
	if b.succeed(1); b.scheduler.Busy(leaving) {
		t.Fatal("it has got another task")
	}
	// The second try must not wait for the other host.
	b.end(0, b.begin(0), noLuck)
	b.wantRun(0, 2)
}
