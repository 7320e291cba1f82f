package whole

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

var (
	count  = flag.Uint64("programs", 0, "run so many programs, in place of the usual number")
	first  = flag.Uint64("first", 1, "the seed of the first program")
	replay = flag.Uint64("replay", 0, "print the program and the transcript of this seed")
	only   = flag.String("detector", "", "run every job with this detector: ft or tree")
	wide   = flag.Bool("wide", false, "skip the seeds whose programs have no handlers, keyed programs or saves by time")
	splits = flag.Bool("splits", false, "skip the seeds whose programs have no groups, teams or requests")
)

func TestMain(m *testing.M) { testjob.Main(m) }

func withDetector(p Program) Program {
	p.detector = control.Detector(*only)
	return p
}

func skipped(seed uint64) bool { return *wide && !IsWide(seed) || *splits && !Splits(seed) }

// thorough is how many programs CI runs, which is enough to reach every situation.
const thorough = 6500

func TestPrograms(t *testing.T) { simulate(t, Generate, situations()) }

func TestHosts(t *testing.T) {
	simulate(t, GenerateOnHosts, []string{
		"a host is lost", "a rank is fenced for a silent link", "a rank ends with a host that got SIGTERM", "the job is suspended",
		"a job is cancelled", "a grace runs out", "the launcher gives up waiting for a host", "the launcher is killed",
	})
}

func simulate(t *testing.T, generate func(seed uint64) Program, situations []string) {
	if *replay != 0 {
		p := withDetector(generate(*replay))
		fmt.Print(p)
		if err := p.Simulate(t, Reached{}, os.Stdout); err != nil {
			t.Fatal(err)
		}
		return
	}
	// Changing the number of processors for each program would stop the world.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	n := *count
	if n == 0 {
		n = testjob.Size[uint64](200, 500, 200_000)
	}
	reached, failures, began := Reached{}, 0, time.Now()
	for seed := *first; seed < *first+n; seed++ {
		if skipped(seed) {
			continue
		}
		if err := withDetector(generate(seed)).Simulate(t, reached, nil); err != nil {
			t.Errorf("-replay %d: %v", seed, err)
			if failures++; failures == 20 {
				t.FailNow()
			}
		}
	}
	t.Logf("%d programs from seed %d in %v", n, *first, time.Since(began).Round(time.Second))
	for _, situation := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%9d  %s", reached[situation], situation)
	}
	for _, situation := range situations {
		if n >= thorough && !*wide && !*splits && reached[situation] < 5 {
			t.Errorf("only %d times in %d programs: %s", reached[situation], n, situation)
		}
	}
}

// situations are what a run must reach, or its judgements say little.
func situations() []string {
	all := []string{
		"a message outlasts a crash that a call absorbs", "EndStep reports a crash that the rank had heard of",
		"a loop that a step enters without a barrier catches a crash",
		"a restore from memory", "a restore from disk", "a rank is fenced for a silent link",
		"a host is lost", "a rank ends with a host that got SIGTERM", "the job is suspended", "a job is cancelled",
		"the launcher is killed", "the power is lost during a job", "a job fails for a fault that lasts",
		"a passing read error", "a lasting read error", "a write error", "a full disk", "a cached not-found",
		"a refused lock", "a dead process's lock", "a job is refused for a stale lock",
		"a lock file is removed", "a lock file is removed during a job",
		"a save is damaged", "a save lacks a part", "a part is copied back", "a save holds a foreign file", "a log is damaged",
		"a foreign file has a lock's name", "a foreign file has a log's name",
		"a map has a dry run", "a map is halted", "a task fails for its host",
		"a crash among ranks that are placed by node",
		"a handler runs inside a send", "Doomed ends a loop that polls", "handlers serve a phase after a crash", "a phase of handlers is cut short",
		"Due ends a step early", "a job saves and stops for SIGTERM", "keyed maps share a part", "Lines meets a read error",
		"a job saves and stops on the coordinator's order", "a job finishes despite that order", "a map is elastic",
		"a stage goes on from memory", "a stage goes on from disk", "a stage goes on with another number of ranks", "a stage goes on after SIGTERM",
	}
	for _, a := range []activity{savingBacklog, resending, restoringAgain} {
		all = append(all, fmt.Sprint("a rank dies in ", a))
	}
	for _, k := range []kind{numbers, lines, visit, once, handlers, checkpoints, keyedRun} {
		all = append(all, fmt.Sprint("a crash in ", k, ", in a keyed program"))
	}
	all = append(all, "a crash during a split of the job", "a crash during a split of a group", "a crash during a split of a team",
		"a crash while teams are formed of the job", "a crash while teams are formed of a team", "Wait reports a crash of the job",
		"a group is stale", "a step uses a stale group", "a request is stale",
		"a team recovers by itself", "a team returns its crash", "a team is lost whole, and another has its result")
	for _, k := range []kind{split, overlap, teams, request} {
		all = append(all, fmt.Sprint("a crash in ", k, ", in a loop that starts over"), fmt.Sprint("a crash in ", k, ", in a step"))
	}
	for _, k := range slices.Concat(groupLeaves, []kind{split, overlap, request}) {
		if k != nap {
			all = append(all, fmt.Sprint("a crash in ", k, " of a group"))
		}
	}
	for _, k := range []kind{ring, phase, handlers, numbers, checkpoints, overlap, teams} {
		all = append(all, fmt.Sprint("a crash in ", k, " of a team"))
	}
	if *only != string(control.FaultTolerant) {
		all = append(all, "a crash under the tree detector")
	}
	all = append(all, fmt.Sprint(untilDue, " absorbs a crash, with no loop around"))
	for _, k := range []kind{ring, star, gather, phase, barrier, broadcast, reduce, allreduce, each, allgather, scatter, alltoall, poolRun, poolSearch, poolMap, checkpoints, handlers, keyedRun} {
		all = append(all, fmt.Sprint("a crash in ", k, ", in a loop that starts over"), fmt.Sprint("a crash in ", k, ", in a step"))
		if k.recovers() {
			all = append(all, fmt.Sprint(k, " absorbs a crash, in a loop that starts over"), fmt.Sprint(k, " absorbs a crash, with no loop around"))
		}
		if k.isPool() {
			all = append(all, fmt.Sprint(k, " absorbs a crash, in a step"))
		}
	}
	return append(all, foreignSituations()...)
}

func foreignSituations() []string {
	all := []string{
		"a foreign message is large", "a foreign message is too long, and stays", "a foreign message has another type, and stays",
		"a crash in a foreign collective in place", "a foreign collective has parts for lost ranks",
		"a foreign handler runs while messages are held back", "Doomed ends a loop that polls a foreign phase",
		"the foreign checkpoint.Run goes on from disk", "the foreign checkpoint.Run runs inside another",
	}
	for _, of := range []string{" of the job", " of a group", " of a team"} {
		all = append(all, "Go's collective meets a foreign one"+of, "a foreign call"+of+" returns a crash")
	}
	// The other kinds meet only a few crashes each, which count by their Worlds.
	for _, k := range []kind{ring, star, overlap, gather, phase, poolMap, checkpoints} {
		all = append(all, fmt.Sprint("the foreign ", k, " returns a crash"))
	}
	for _, k := range []kind{poolRun, poolSearch, poolMap, checkpoints} {
		all = append(all, fmt.Sprint("the foreign ", k, " absorbs a crash"))
	}
	return all
}

func TestOneSeedGivesOneTranscript(t *testing.T) {
	for seed := *first; seed < *first+max(*count, testjob.Size[uint64](20, 100, 2000)); seed++ {
		if skipped(seed) {
			continue
		}
		var transcripts [2]strings.Builder
		for i := range transcripts {
			// TestPrograms and TestHosts judge them.
			_ = Generate(seed).Simulate(t, Reached{}, &transcripts[i])
			_ = GenerateOnHosts(seed).Simulate(t, Reached{}, &transcripts[i])
		}
		a, b := strings.Split(transcripts[0].String(), "\n"), strings.Split(transcripts[1].String(), "\n")
		if !slices.Equal(a, b) {
			i := 0
			for i < min(len(a), len(b))-1 && a[i] == b[i] {
				i++
			}
			t.Errorf("seed %d, line %d:\n%s\n%s", seed, i+1, a[i], b[i])
		}
	}
}
