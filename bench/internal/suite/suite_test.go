package suite

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/testhosts"
)

// The real programs run in ftbench's tests. Scripts stand in for them here, since
// only those can give wrong answers.
const (
	fakeFtrun = `[ "$1" = --version ] && echo fake && exit
crashes= CRASHED=
while :; do
	case $1 in
	-np) export RANKS=$2;;
	--report) report=$2;;
	--kill) crashes='{"rank":1}' CRASHED=1;;
	-*) ;;
	*) break;;
	esac
	shift 2
done
echo '{"ranks":'$RANKS',"crashes":['$crashes'],"per_rank":[{"peak_bytes":9},{"peak_bytes":5}]}' >"$report"
export CRASHED
exec "$@"`
	goodTree     = `echo '{"nodes":4130071,"leaves":3305118,"depth":10,"seconds":3,"crashed":['$CRASHED']}'`
	goodGraph    = `echo '{"vertices":8,"edges":20,"reached":7,"depth":3,"seconds":1,"crashed":['$CRASHED']}'`
	goodScatter  = `echo '{"value":5,"unit":"tasks/s","ranks":'$RANKS',"seconds":1,"tasks":20000}'`
	goodCount    = `echo '{"value":5,"unit":"updates/s","ranks":2,"seconds":1,"keys":5000,"updates":20000,"checksum":"a"}'`
	goodPhases   = `echo '{"value":5,"unit":"us","ranks":2,"seconds":1,"phases":3,"chains":2,"hops":4,"handled":24,"barrier_us":2}'`
	onlyParallel = `[ -n "$RANKS" ] || { ` + goodGraph + "; exit; }\n"
)

// fake returns options that run the scripts, with no Open MPI in sight.
func fake(t *testing.T, scripts map[string]string, only ...string) Options {
	t.Helper()
	dir := t.TempDir()
	for name, good := range map[string]string{"ftrun": fakeFtrun, "workpool": goodTree, "bfs": goodGraph, "ftbench": goodScatter} {
		if script, ok := scripts[name]; ok {
			good = script
		}
		if err := os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+good+"\n"), 0o777); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", t.TempDir())
	t.Setenv("SLURM_JOB_ID", "")
	t.Setenv("PBS_NODEFILE", "")
	return Options{
		Selection: Selection{Only: only, Ranks: []int{2}, Repeats: 1}, Workload: QuickWorkload,
		Self: filepath.Join(dir, "ftbench"), Dir: filepath.Join(dir, "out"), Timeout: time.Minute, Progress: io.Discard,
	}
}

func mustRun(t *testing.T, o Options) *results.File {
	t.Helper()
	if _, err := Run(t.Context(), o); err != nil {
		t.Fatal(err)
	}
	return load(t, o)
}

func load(t *testing.T, o Options) *results.File {
	t.Helper()
	f, err := results.Load(filepath.Join(o.Dir, ResultsName))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestGoodRunsAreRecorded(t *testing.T) {
	o := fake(t, map[string]string{"ftbench": "echo Welcome!\n" + goodScatter}, "scatter", "workpool", "bfs", Crashes)
	o.FtrunFlags = []string{"--ssh", "ssh -p 2"}
	f := mustRun(t, o)
	if !f.Complete || len(f.Runs) != 10 || len(f.Failed()) > 0 {
		t.Fatalf("%+v", f)
	}
	if !slices.Equal(f.Notes, []string{"Open MPI is left out: mpirun is not on PATH", "The C library is left out: pkg-config is not on PATH"}) {
		t.Errorf("notes %q", f.Notes)
	}
	for _, run := range f.Runs {
		if run.Variant != results.Serial && (run.PeakBytes != 9 || !slices.Contains(run.Command, "ssh -p 2")) {
			t.Errorf("%+v", run)
		}
		if run.Measure == results.Workpool && run.Kills == 1 && !slices.Contains(run.Command, "random=1@1.5s") {
			t.Errorf("not killed halfway through 3 s: %q", run.Command)
		}
	}
}

func TestWrongAnswersFailTheirRun(t *testing.T) {
	change := func(script, from, to string) string { return strings.Replace(script, from, to, 1) }
	for _, c := range []struct{ only, program, script, want string }{
		{"workpool", "workpool", change(goodTree, "4130071", "4130070"), "counted 4130070 nodes"},
		{"workpool", "workpool", change(goodTree, "3305118", "1"), "1 leaves"},
		{"workpool", "workpool", change(goodTree, `"depth":10`, `"depth":9`), "depth 9"},
		{"workpool", "workpool", change(goodTree, `'$CRASHED'`, "0"), "lost 1 ranks, and 0 were to be killed"},
		{"workpool", "workpool", goodTree + "\n" + goodTree, "more than one result"},
		{"workpool", "workpool", "echo 42", "printed no JSON"},
		{"workpool", "workpool", goodTree + "; echo no memory >&2; exit 3", "exit status 3: no memory"},
		{Crashes, "workpool", change(goodTree, `'$CRASHED'`, ""), "lost 0 ranks, and 1 were to be killed"},
		{"workpool", "workpool", `printf 'cause\n%5000s\nend' x >&2; exit 1`, "cause\n[...]\nend"},
		{Crashes, "workpool", "exit 1", "cannot be timed"},
		{Crashes, "ftrun", change(fakeFtrun, `{"rank":1}`, ""), "ftrun saw ranks [] crash, and the program [1]"},
		{"bfs", "bfs", onlyParallel + change(goodGraph, `"reached":7`, `"reached":6`), "6 reached"},
		{"bfs", "bfs", onlyParallel + change(goodGraph, `"depth":3`, `"depth":4`), "depth 4"},
		{"bfs", "bfs", `[ -n "$RANKS" ] || exit 1; ` + goodGraph, "the serial search failed"},
		{"bfs", "bfs", change(goodGraph, `"reached":7`, `"reached":1`), "no search"},
		{"chains", "ftbench", change(goodPhases, "24", "23"), "handled 23 messages in 3 phases"},
		{"chains", "ftbench", change(goodPhases, "barrier_us", "other"), "a barrier of 0 us"},
		{"detect-crashes", "ftbench", goodPhases, "lost 0 ranks, and 1 were to be killed"},
		{Rows, "ftbench", change(goodPhases, `"phases"`, `"rows"`), "ran in 3 rows, not 1"},
		{"count", "ftbench", change(goodCount, "20000", "19999"), "made 19999 updates"},
		{"scatter", "ftbench", change(goodScatter, "20000", "19999"), "ran 19999 tasks"},
		{"scatter", "ftbench", change(goodScatter, `'$RANKS'`, "1"), "ran as 1 ranks"},
		{"scatter", "ftbench", change(goodScatter, "tasks/s", "us"), "not a positive number of tasks/s"},
	} {
		f := mustRun(t, fake(t, map[string]string{c.program: c.script}, c.only))
		if !f.Complete || !slices.ContainsFunc(f.Failed(), func(r results.Run) bool { return strings.Contains(r.Error, c.want) }) {
			t.Errorf("no failure says %q: %+v", c.want, f.Failed())
		}
	}
}

func TestAllRunsOfCountNeedTheSameChecksum(t *testing.T) {
	o := fake(t, map[string]string{"ftbench": strings.Replace(goodCount, `"a"`, `"'$$'"`, 1)}, "count")
	o.Repeats = 2
	if failed := mustRun(t, o).Failed(); len(failed) != 1 || !strings.Contains(failed[0].Error, "an earlier run had") {
		t.Errorf("%+v", failed)
	}
}

func TestAHungCaseIsEndedAndNotRepeated(t *testing.T) {
	o := fake(t, map[string]string{"workpool": "exec /bin/sleep 600"}, "workpool")
	o.Variants, o.Repeats, o.Timeout = []results.Variant{results.Serial}, 3, 50*time.Millisecond
	if f := mustRun(t, o); len(f.Runs) != 1 || !strings.Contains(f.Runs[0].Error, "timed out") || len(f.Notes) != 1 {
		t.Errorf("%+v", f)
	}
}

func TestASpentBudgetEndsTheRepeatsUnlessTheyWereAskedFor(t *testing.T) {
	for repeats, want := range map[int]int{0: key.least, 4: 4} {
		o := fake(t, nil, "workpool")
		o.Variants, o.Repeats, o.Budget = []results.Variant{results.FT}, repeats, time.Nanosecond
		if f := mustRun(t, o); !f.Complete || len(f.Runs) != want || (len(f.Notes) == 1) != (repeats == 0) {
			t.Errorf("--repeats %d: %d runs, notes %q", repeats, len(f.Runs), f.Notes)
		}
	}
}

// detectTaking is a script whose delay under ft is an expression of $n, the number of its run.
func detectTaking(t *testing.T, ft string) Options {
	o := fake(t, map[string]string{
		"ftrun": strings.Replace(fakeFtrun, "-np)", "--detector) export DETECTOR=$2;;\n-np)", 1),
		"ftbench": `value=100
if [ $DETECTOR = ft ]; then read n <"$0.count"; echo $((n+1)) >"$0.count"; value=$((` + ft + `)); fi
echo '{"value":'$value',"unit":"us","ranks":2,"seconds":1}'`,
	}, "detect")
	o.Variants = []results.Variant{results.FT, results.FS}
	if err := os.WriteFile(o.Self+".count", []byte("0\n"), 0o666); err != nil {
		t.Fatal(err)
	}
	o.Repeats, o.Budget = 0, time.Hour
	return o
}

func TestARatioIsRepeatedUntilItSettles(t *testing.T) {
	// Six wild runs must be outvoted by the steady ones.
	f := mustRun(t, detectTaking(t, "n < 6 ? 200 : 110"))
	s := f.Overhead(results.Detect, 2)
	if !results.Settled(s) || s.Median != 1.1 || s.N < 18 || s.N > 25 || len(f.Runs) != 2*s.N || len(f.Notes) > 0 {
		t.Errorf("%d runs gave %+v, and the notes %q", len(f.Runs), s, f.Notes)
	}
}

func TestARatioThatCannotSettleIsNoted(t *testing.T) {
	o := detectTaking(t, "100 + n%2*50")
	o.Budget = 200 * time.Millisecond
	if f := mustRun(t, o); !f.Complete || !strings.Contains(strings.Join(f.Notes, "\n"), "1 of 1 ratios of ft over fs could not be settled") {
		t.Errorf("notes %q", f.Notes)
	}
}

func TestEmptyProcessesAreAllRunAndChecked(t *testing.T) {
	o := fake(t, nil, "start")
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "nothing is left") {
		t.Errorf("without the programs: %v", err)
	}
	empty := filepath.Join(filepath.Dir(o.Self), "ftbench-empty")
	if err := os.WriteFile(empty, []byte("#!/bin/sh\necho >>\"$0.log\"; exit 3\n"), 0o777); err != nil {
		t.Fatal(err)
	}
	_, err := executeMany(t.Context(), empty, 7, time.Minute)
	if log, _ := os.ReadFile(empty + ".log"); len(log) != 7 || err == nil || err.Error() != "exit status 3" {
		t.Errorf("%d of 7 ran: %v", len(log), err)
	}
}

type writerFunc func(line string)

func (w writerFunc) Write(p []byte) (int, error) {
	w(string(p))
	return len(p), nil
}

func TestRunsAreSavedAsTheyEndAndSurviveAnInterrupt(t *testing.T) {
	o := fake(t, nil, "workpool")
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	o.Progress = writerFunc(func(line string) {
		if strings.HasPrefix(line, "[2/3") {
			if f := load(t, o); len(f.Runs) == 0 {
				t.Error("the first run was not saved when the second had ended")
			}
			interrupt()
		}
	})
	if _, err := Run(ctx, o); err != nil {
		t.Fatal(err)
	}
	if f := load(t, o); f.Complete || len(f.Runs) != 2 || len(f.Failed()) > 0 {
		t.Errorf("%+v", f)
	}
}

func TestRefusalsComeBeforeAnyRun(t *testing.T) {
	o := fake(t, nil, "workpool")
	runs := len(mustRun(t, o).Runs)
	o.Repeats = 2
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "already holds results") || len(load(t, o).Runs) != runs {
		t.Errorf("a second suite in one folder: %v", err)
	}

	o = fake(t, nil, "scatter", "bfs")
	beside, onPath := filepath.Join(filepath.Dir(o.Self), "bfs"), filepath.Join(os.Getenv("PATH"), "bfs")
	if err := os.Rename(beside, beside+".away"); err != nil {
		t.Fatal(err)
	}
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "bfs is neither in") {
		t.Errorf("without bfs: %v", err)
	}
	if err := os.Rename(beside+".away", onPath); err != nil {
		t.Fatal(err)
	}
	if f := mustRun(t, o); len(f.Failed()) > 0 {
		t.Errorf("with bfs on PATH: %+v", f.Failed())
	}
}

func TestALocalMPIIsNotComparedWithACluster(t *testing.T) {
	o := fake(t, nil, "scatter")
	o.Variants = []results.Variant{results.FT, results.MPI, results.SharedMPI}
	t.Setenv("SLURM_JOB_ID", "7")
	if f := mustRun(t, o); !f.Machine.Cluster || len(f.Notes) != 1 || !strings.Contains(f.Notes[0], "--mpi-flags") {
		t.Errorf("%+v", f)
	}
}

func TestTestHostsThatCannotBeMadeAreLeftOutWithTheReason(t *testing.T) {
	refusal := "this machine refuses to make test hosts"
	if err := testhosts.Lacking(); err != nil {
		refusal = err.Error()
	}
	for want, change := range map[string]func(*Options){
		"this is a cluster": func(o *Options) { o.Cluster = true },
		"--ppn was given":   func(o *Options) { o.FtrunFlags = []string{"--ppn", "2"} },
		"at most 254 hosts": func(o *Options) { o.Ranks = []int{255} },
		refusal:             func(*Options) {},
	} {
		// As the init of test hosts, this ftbench fails.
		o := fake(t, map[string]string{"ftbench": "exit 1"}, "workpool", string(results.DelayPhases))
		change(&o)
		f := mustRun(t, o)
		delayed := slices.ContainsFunc(f.Runs, func(r results.Run) bool { return r.Measure.OnTestHosts() })
		if delayed || len(f.Notes) != 1 || !strings.Contains(f.Notes[0], want) {
			t.Errorf("want only the note %q: %+v", want, f)
		}
	}
}
