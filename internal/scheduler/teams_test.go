package scheduler

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/fsys"
)

// team has all the given ranks enter a map of their own.
func (b *fixture) team(plan Plan, ranks ...int) {
	plan.Ranks, plan.Team = ranks, fmt.Sprint("team of rank ", slices.Min(ranks))
	b.enter(plan, ranks...)
}

func (b *fixture) kill(ranks ...int) {
	for _, rank := range ranks {
		b.scheduler.Crashed(Death{Rank: rank, Blameless: true})
	}
}

// wantEnd checks that the last thing that a rank has heard is the end of its map.
func (b *fixture) wantEnd(rank int, problem string) {
	b.t.Helper()
	b.catchUp()
	heard := b.heard[rank]
	if len(heard) == 0 {
		b.t.Fatalf("rank %d has heard nothing", rank)
	}
	if last := heard[len(heard)-1]; !last.Over || !strings.Contains(last.Error, problem) || (problem == "") != (last.Error == "") {
		b.t.Fatalf("rank %d last heard %+v, want the end with %q", rank, last, problem)
	}
}

func (b *fixture) wantWarnings(want string) {
	b.t.Helper()
	if got := b.warnings.String(); got != want {
		b.t.Fatalf("the user was told %q, want %q", got, want)
	}
}

func TestATeamGathersAndWorksByItself(t *testing.T) {
	b := idleFixture(t, fsys.OS, "a", "a", "a", "a", "a", "a")
	b.kill(4)
	odd, even := Plan{Tasks: 3, Ranks: []int{3, 1}}, Plan{Tasks: 2, Ranks: []int{0, 2, 4, 5}}
	b.enter(even, 0, 2)
	b.enter(odd, 1)
	b.wantAssigned("[[] [] [] [] [] []]")
	b.enter(odd, 3)
	b.wantAssigned("[[] [0] [] [1] [] []]")
	b.kill(5)
	b.wantAssigned("[[0] [0] [1] [1] [] []]")
	b.succeed(0)
	if status := b.scheduler.Status(); status != "1 done, 0 failed, 4 left in 2 maps" {
		t.Error(status)
	}
	b.kill(3)
	b.succeed(2)
	b.wantEnd(0, "")
	b.wantAssigned("[[] [0] [] [1] [] []]")
	for range 3 {
		b.succeed(1)
	}
	b.wantEnd(1, "")
}

func TestRanksThatCannotBeAreRefused(t *testing.T) {
	b := idleFixture(t, fsys.OS, "a", "a")
	for _, ranks := range [][]int{{1}, {0, 2}, {-1, 0}} {
		if b.scheduler.Receive(0, Request{Open: &Plan{Slots: 1, Ranks: ranks}}.Encode()) == nil {
			t.Errorf("rank 0 has entered a map of %v", ranks)
		}
	}
}

func TestRetriesAndHaltsStayInTheirTeam(t *testing.T) {
	failure := &Failure{Kind: Failed, Status: 1, Text: "no luck"}
	b := idleFixture(t, fsys.OS, "a", "b")
	b.team(Plan{Tasks: 1}, 0)
	b.team(Plan{Tasks: 2, Tries: 2, AvoidBadHosts: true, Halt: Halt{Failed: 1, Now: true}}, 1)
	for range 2 {
		b.end(1, b.begin(1), failure)
	}
	b.wantEnd(1, "")
	b.wantWarning("team of rank 1: task 0 (text) failed 2 times: no luck, on host b\n")
	if len(b.heard[0]) != 1 {
		t.Errorf("the other team heard %+v", b.heard[0])
	}
}

func TestARankFetchesFromItsOwnMap(t *testing.T) {
	b := idleFixture(t, fsys.OS, "a", "a")
	b.team(Plan{Tasks: 1}, 0)
	b.scheduler.request(0, Request{End: &End{Task: b.begin(0), Tails: [Streams][]byte{Value: []byte("mine")}}})
	for range 10_000 {
		b.team(Plan{Tasks: 1}, 1)
		b.succeed(1)
		b.wantEnd(1, "")
	}
	if kept := len(b.scheduler.maps); kept != 1 {
		t.Errorf("%d maps are kept", kept)
	}
	b.scheduler.request(0, Request{Fetch: new(0)})
	if page := b.heard[0][len(b.heard[0])-1].Page; page == nil || string(page.Outcomes[0].Value) != "mine" {
		t.Errorf("got %+v", page)
	}
}

func TestKeysComeFromTheTeam(t *testing.T) {
	b := idleFixture(t, quickDisk, "a", "a", "a")
	log := logWith(t, lineOf(record{Outcome: OK, Key: KeyOf("x", 0)}))
	b.team(Plan{Tasks: 2, Log: log, ByName: true, Inputs: strings.Repeat("f", digestLength)}, 1, 2)
	b.catchUp()
	b.kill(1)
	if len(b.heard[0]) != 0 || b.heard[1][0].KeysFrom == nil || b.heard[2][0].KeysFrom == nil {
		t.Fatalf("the ranks heard %+v", b.heard)
	}
	b.scheduler.request(2, Request{Keys: []Key{KeyOf("x", 0), KeyOf("y", 0)}})
	b.wantAssigned("[[] [] [1]]")
}

func TestOtherRanksResumeALostMap(t *testing.T) {
	for keepOrder, want := range map[bool]string{false: "0 2 3 1 4 ", true: "0 3 1 2 4 "} {
		plan := Plan{Tasks: 5, Log: logWith(t, ""), KeepOrder: keepOrder, Restart: true}
		b := idleFixture(t, quickDisk, "a", "a", "a")
		b.team(plan, 1, 2)
		b.catchUp()
		b.succeed(1)
		b.succeed(1)
		b.end(1, b.begin(1), &Failure{Kind: Failed, Status: 1, Text: "no luck"})
		b.kill(1, 2)
		b.wantWarning("team of rank 1: a map has lost all its ranks, with 2 done, 1 failed, 2 left; resume it from log " + plan.Log)
		if status := b.scheduler.Status(); status != "" {
			t.Error(status)
		}

		// Nothing of the lost map has been printed or written yet.
		plan.Recoveries = 1
		b.enter(plan, 0)
		b.wantRun(1, 4)
		b.wantOver(want, "")
	}
}

func TestAMapMayBeLostAtAnyStage(t *testing.T) {
	for stage, reach := range map[stage]func(*fixture, Plan){
		gathering: func(b *fixture, plan Plan) { plan.Ranks = []int{1, 2}; b.enter(plan, 1) },
		loading:   func(b *fixture, plan Plan) { b.team(plan, 1, 2) },
		closing: func(b *fixture, plan Plan) {
			b.team(plan, 1, 2)
			b.catchUp()
			b.succeed(1)
			for ; b.scheduler.mapOf[1].stage != closing; b.slow = b.slow[1:] {
				b.slow[0]()
			}
		},
	} {
		plan := Plan{Tasks: 1, Log: logWith(t, "")}
		b := idleFixture(t, quickDisk, "a", "a", "a")
		reach(b, plan)
		b.kill(1, 2)
		plan.Recoveries = 1
		// No timer runs, so the first try must find the log unlocked.
		if b.team(plan, 0); stage == closing {
			b.wantRun()
		} else {
			b.wantRun(0)
		}
	}
}

func TestSurvivorsEnterAMapThatOnlyADeadRankHasOpened(t *testing.T) {
	b := idleFixture(t, fsys.OS, "a", "a", "a")
	plan := Plan{Tasks: 2}
	b.enter(plan, 0)
	b.kill(0)
	b.enter(plan, 1, 2)
	b.wantAssigned("[[] [0] [1]]")
	b.wantWarnings("")
}

func TestTheUserHearsOfALostMapsFailedSync(t *testing.T) {
	b := idleFixture(t, failAt("sync log", syscall.EIO, 1), "a", "a")
	b.team(Plan{Tasks: 2, Log: logWith(t, "")}, 1)
	b.catchUp()
	b.succeed(1)
	b.kill(1)
	b.catchUp()
	b.wantWarning("team of rank 1: cannot write log")
}

func TestALogIsTakenOverOnlyFromTheMapThatHadIt(t *testing.T) {
	shared, own := Plan{Tasks: 2, Log: logWith(t, "")}, Plan{Tasks: 1, Log: logWith(t, "")}
	b := idleFixture(t, quickDisk, "a", "a")
	b.team(shared, 1)
	b.catchUp()
	b.succeed(1)
	b.kill(1)
	// A step that waited for one of these would never end.
	stuck := b.slow
	b.slow = nil
	b.team(own, 0)
	b.wantRun(0)

	m := newMapState(&b.scheduler.job, shared)
	if must(t, m.takeLog(shared.Log)); m.writer.idle() {
		t.Error("the later map does not wait for the lost one's writer")
	}
	b.slow = stuck
	if b.catchUp(); !m.writer.idle() {
		t.Error("the later map still waits")
	}
}

func TestTwoTeamsCannotShareALog(t *testing.T) {
	for recoveries := range uint64(2) {
		for _, loaded := range []bool{false, true} {
			plan := Plan{Tasks: 2, Log: logWith(t, logLine(0, OK))}
			b := idleFixture(t, failAt("flock log", syscall.ENOSYS, 100), "a", "a", "a")
			if b.team(plan, 0); loaded {
				b.catchUp()
			}
			plan.Recoveries, plan.Restart = recoveries, true
			for rank := 1; rank <= 2; rank++ {
				b.team(plan, rank)
				b.wantEnd(rank, "in use by team of rank 0; each team needs its own log")
			}
			b.wantRun(1)
			if files := beside(t, plan.Log); len(files) != 1 || strings.Count(files["log"], "\n") != 2 {
				t.Error(files)
			}
		}
	}
}

func TestTheJobsEndCoversEveryMap(t *testing.T) {
	b := idleFixture(t, quickDisk, "a", "a", "a")
	logs := []string{logWith(t, ""), logWith(t, "")}
	b.team(Plan{Tasks: 2, Log: logs[0]}, 0)
	b.team(Plan{Tasks: 4, Log: logs[1]}, 1, 2)
	b.catchUp()
	for rank := range 2 {
		b.succeed(rank)
		b.begin(rank)
	}
	if running := b.scheduler.Running(); len(running) != 2 {
		t.Error(running)
	}
	b.kill(1)
	b.scheduler.Blame(1)
	b.scheduler.Unfinished()
	b.wantWarnings("rank 1 was running task 2 (text)\n" +
		"team of rank 0: stopped with 1 done, 0 failed, 1 left; resume it from log " + logs[0] + "\n" +
		"team of rank 1: stopped with 1 done, 0 failed, 3 left; resume it from log " + logs[1] + "\n")
	logged, _ := b.scheduler.Close()
	select {
	case <-logged:
		t.Fatal("the logs are said to be written before they are")
	default:
	}
	b.catchUp()
	<-logged
	fixtureOn(t, quickDisk, Plan{Tasks: 2, Log: logs[0]}, "a").wantRun(1)
	fixtureOn(t, quickDisk, Plan{Tasks: 4, Log: logs[1]}, "a").wantRun(1, 2, 3)
}

func TestAJobWithoutRanksLeavesItsMapToTheEnd(t *testing.T) {
	b := newFixture(t, Plan{Tasks: 2}, "a", "a")
	b.kill(0, 1)
	b.scheduler.Unfinished()
	b.wantWarnings("stopped with 0 done, 0 failed, 2 left\n")
}

func TestKeptOutputOfATeamOfOneWaitsForItsDeath(t *testing.T) {
	b := idleFixture(t, fsys.OS, "a", "a")
	b.team(Plan{Tasks: 1}, 1)
	b.scheduler.request(1, Request{Chunk: &Chunk{Task: b.begin(1), Data: []byte("so far"), Keep: true}})
	if b.catchUp(); b.stdout.Len() > 0 || b.stored != 1 {
		t.Fatalf("printed %q after %d receipts", &b.stdout, b.stored)
	}
	b.kill(1)
	if b.catchUp(); b.stdout.String() != "so far" {
		t.Errorf("printed %q", &b.stdout)
	}
}

func TestTeamsShareTheMemoryForOutput(t *testing.T) {
	const ranks = 32
	const share = spoolBytes / ranks / ChunkBytes
	b := idleFixture(t, fsys.OS, slices.Repeat([]string{"a"}, ranks)...)
	for rank := range 2 {
		b.team(Plan{Tasks: 1}, rank)
		for range share + 1 {
			b.scheduler.request(rank, Request{Chunk: &Chunk{Data: make([]byte, ChunkBytes)}})
		}
		if b.stored != (rank+1)*share {
			t.Fatalf("%d chunks are in memory", b.stored)
		}
	}
}
