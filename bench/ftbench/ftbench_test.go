package main

import (
	"encoding/json"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/bench/internal/kernel"
	"github.com/ftrun/ftrun/bench/internal/mpi"
	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/suite"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) { testjob.Main(m) }

// job runs ftbench under ftrun. Both command lines are split at spaces.
func job(t *testing.T, ftrunFlags, args string) testjob.Result {
	t.Helper()
	return testjob.Ftrun(t, slices.Concat(strings.Fields(ftrunFlags), []string{testjob.Build(t, "bench/ftbench")}, strings.Fields(args))...)
}

func alone(t *testing.T, args ...string) testjob.Result {
	t.Helper()
	return testjob.Run(t, testjob.Build(t, "bench/ftbench"), args...)
}

func TestValuesFollowFromTheWorkAndItsTime(t *testing.T) {
	for _, c := range []struct {
		ftrun, args, unit string
		// work is the messages, bytes or calls timed.
		work float64
	}{
		{"-np 2", "pingpong --iterations 010 --json", "us", 20},
		{"-np 3", "--json pingpong --bytes 0 --iterations 5", "us", 10},
		{"-np 2", "pingpong --bytes 4096 --iterations 5 --json", "MB/s", 10 * 4096e-6},
		{"-np 3", "msgrate --windows 11 --json", "msg/s", 11 * 4096},
		{"-np 2", "msgrate --bytes 3 --windows 2 --json", "msg/s", 2 * 4096},
		{"-np 2", "msgrate --bytes 4096 --windows 1 --json", "MB/s", 4096 * 4096e-6},
		{"-np 1", "scatter --tasks 1 --json", "tasks/s", 1},
		{"-np 5", "scatter --tasks 30000 --json", "tasks/s", 30000},
		{"-np 3", "scatter --tasks 30000 --api phase --json", "tasks/s", 30000},
		{"-np 3", "stream --per-rank 5000 --json", "updates/s", 15000},
		{"-np 3", "barrier --iterations 7 --json", "us", 7},
		{"-np 5", "allreduce --bytes 800000 --iterations 2 --json", "us", 2},
		{"-np 3", "allreduce --fresh --iterations 2 --json", "us", 2},
		{"-np 5", "rows --bytes 800000 --iterations 2 --json", "us", 2},
		{"-np 5", "broadcast --bytes 700001 --iterations 3 --json", "us", 3},
		{"-np 2", "broadcast --fresh --bytes 0 --iterations 3 --json", "us", 3},
		{"-np 3", "allgather --bytes 1000 --iterations 4 --json", "us", 4},
		{"-np 5", "recover --json", "us", 1},
		{"-np 3", "phases --phases 7 --json", "us", 7},
	} {
		r := decode(t, job(t, c.ftrun, c.args))
		want := c.work / r.Seconds
		if c.unit == "us" {
			want = 1e6 / want
		}
		if r.Unit != c.unit || !(math.Abs(r.Value/want-1) < 1e-9) {
			t.Errorf("%s: %g %s, want %g %s", c.args, r.Value, r.Unit, want, c.unit)
		}
	}
}

func decode(t *testing.T, ended testjob.Result) (r kernel.Result) {
	t.Helper()
	if err := json.Unmarshal([]byte(ended.Stdout), &r); err != nil || ended.Status != 0 {
		t.Fatalf("%v: %v", err, ended)
	}
	return r
}

func TestDetectTakesOneLapUnderBothDetectors(t *testing.T) {
	ft := decode(t, job(t, "-np 6", "detect --phases 20 --json"))
	fs := decode(t, job(t, "-np 6 --detector fs", "detect --phases 20 --json"))
	for _, r := range []kernel.Result{ft, fs} {
		if r.TokenHops != 5 || r.Phases != 20 || r.ClockErrorMicros != 0 || r.MinMicros < 0 || r.Value < r.MinMicros || r.Value > r.MaxMicros {
			t.Errorf("%g us, %+v", r.Value, r.Detection)
		}
	}
	if ft.TokenBytes <= fs.TokenBytes {
		t.Errorf("token bytes: ft %g, fs %g", ft.TokenBytes, fs.TokenBytes)
	}
}

// The last rank is a leaf, and has reported before it reads the reply in nearly every phase.
func TestAReplyCostsTheTreeASecondWave(t *testing.T) {
	if r := decode(t, job(t, "-np 6 --detector tree", "detect --phases 20 --reply --json")); r.TokenHops <= 5 || r.TokenHops > 25 {
		t.Errorf("%g control messages, where one wave takes 5 and each further one 10", r.TokenHops)
	}
}

func TestPhasesHandleEveryHop(t *testing.T) {
	for _, c := range []struct {
		ftrun, args string
		want        kernel.Chains
	}{
		{"-np 1", "--hops 3", kernel.Chains{Count: 1, Hops: 3}},
		{"-np 5 --detector tree", "--hops 4", kernel.Chains{Count: 5, Hops: 4}},
		{"-np 5", "--hops 100 --chains 1", kernel.Chains{Count: 1, Hops: 100}},
	} {
		r := decode(t, job(t, c.ftrun, "phases --phases 6 --json "+c.args))
		if r.Phases != 6 || r.Chains != c.want || r.Handled != 6*c.want.Count*c.want.Hops || r.BarrierMicros <= 0 {
			t.Errorf("%s: %d phases, %+v", c.args, r.Phases, r.Series)
		}
	}
}

func TestDetectLosesTheMiddleSurvivorInEachPhase(t *testing.T) {
	for _, detector := range []string{"ft", "tree"} {
		r := decode(t, job(t, "-np 7 --detector "+detector, "detect --crashes 3 --json"))
		// Each of the 6, 5 and 4 survivors, but for the announcer, must send a control message.
		if r.Phases != 3 || !slices.Equal(r.Crashed, []int{2, 3, 4}) || r.TokenHops < 4 || r.TokenBytes < r.TokenHops ||
			r.MinMicros <= 0 || r.MaxMicros > r.Seconds*1e6 {
			t.Errorf("%s: %d phases in %g s lost %v: %+v", detector, r.Phases, r.Seconds, r.Crashed, r.Detection)
		}
	}
}

func TestAJobSaysEachThingOnce(t *testing.T) {
	for _, c := range []struct {
		ftrun, args string
		status      int
		text        string
	}{
		{"-np 3", "launch", 0, "launch, 3 ranks: "},
		{"-np 3", "scatter --tasks 99", 0, "99 tasks in"},
		{"-np 3", "pingpong --help", 0, "--iterations N"},
		{"-np 3", "pingpong --bytes -1", 2, "want a whole number from 0"},
		{"-np 3", "suite", 2, "not under ftrun"},
		{"-np 4", "recover --victim 0", 0, "from the kill of rank 0"},
		{"-np 2", "recover --victim 2", 2, "not a rank from 0 to 1"},
		{"-np 2", "allreduce --bytes 12", 2, "multiple of 8, not 12"},
		{"-np 5", "rows --rows 3 --iterations 2", 0, "8 bytes, in the slowest of 3 rows"},
		{"-np 2", "rows --rows 3", 2, "--rows 3 is more than one for each of the 2 ranks"},
		{"-np 2", "broadcast --bytes 12 --iterations 2", 0, "2 calls with a result of 12 bytes"},
		{"-np 2", "phases --phases 3 --hops 2", 0, "3 phases with 4 messages each"},
		{"-np 2", "phases --chains 3", 2, "more than one for each of the 2 ranks"},
		{"-np 2", "detect --crashes 1", 0, "ranks [1] killed"},
		{"-np 2", "detect --crashes 2", 2, "leaves none of the 2 ranks"},
		{"-np 2", "detect --crashes 1 --phases 5", 2, "leave out --phases"},
		{"-np 1", "msgrate", 1, "needs two ranks"},
		{"-np 3 --kill 1@token", "detect", 1, "void after a crash"},
	} {
		r := job(t, c.ftrun, c.args)
		said := r.Stdout
		if c.status != 0 {
			said = r.Stderr
		}
		if r.Status != c.status || strings.Count(said, c.text) != 1 || c.status != 0 && r.Stdout != "" {
			t.Errorf("%s: want status %d and %q once: %v", c.args, c.status, c.text, r)
		}
	}
}

func TestWithoutFtrunABenchmarkIsAJobOfOneRank(t *testing.T) {
	if r := decode(t, alone(t, "scatter", "--tasks", "1000", "--json")); r.Ranks != 1 || *r.Tree != (kernel.Tree{Tasks: 1000}) {
		t.Errorf("%+v, %+v", r, r.Tree)
	}
}

func TestBadUsageIsNamed(t *testing.T) {
	for args, want := range map[string]string{
		"":                       "choose a command",
		"pong":                   `unknown command "pong"`,
		"help pong":              "pong",
		"--bytes 8":              "not defined: -bytes",
		"scatter 100":            `only flags, not "100"`,
		"scatter --tasks 0":      "from 1 to",
		"scatter --api mpi":      `"mpi" is none of handlers`,
		"count --interval 0":     "positive duration",
		"suite --only bfs,pong":  `"pong" is none of latency`,
		"suite --variants mpich": `"mpich" is none of ft`,
		"suite --ranks 2,,4":     "from 1 to",
		"suite --tree T9":        `"T9" is none of T1`,
		"suite --timeout 0":      "positive duration",
		"render --out c testdata/results-v1.json testdata/../testdata/results-v1.json": "given twice",
		"render":           "one file of results",
		"render a --out b": "after its flags",
	} {
		var out strings.Builder
		err := newApp(&out, nil).Run(append([]string{"ftbench"}, strings.Fields(args)...))
		if err == nil || !strings.Contains(err.Error(), want) || out.Len() > 0 {
			t.Errorf("%q: got %v and printed %q, want %q", args, err, out.String(), want)
		}
	}
}

func TestQuickSuite(t *testing.T) {
	for _, pkg := range []string{"launcher/ftrun", "apps/workpool", "apps/bfs", "bench/ftbench-barrier", "bench/ftbench-empty"} {
		testjob.Build(t, pkg)
	}
	dir := filepath.Join(t.TempDir(), "my results")
	args, selection := []string{"suite", "--quick", "--out", dir}, suite.Selection{Quick: true}
	switch {
	case testing.Short():
		args = append(args, "--only", "latency,bfs", "--ranks", "3", "--variants", "ft")
		selection.Only, selection.Ranks, selection.Variants = []string{"latency", "bfs"}, []int{3}, []results.Variant{results.FT}
	case !testjob.Full():
		// Every measure in Go still runs, but not beside its peers.
		args = append(args, "--variants", "ft")
		selection.Variants = []results.Variant{results.FT}
	default:
		// The bindings that this machine has may be of another version. Their own test installs them.
		selection.Variants = slices.DeleteFunc(slices.Clone(results.Variants), results.Variant.ForBindings)
		args = append(args, "--variants", strings.ReplaceAll(join(selection.Variants), " ", ""))
	}
	r := alone(t, args...)
	if r.Status != 0 {
		t.Fatal(r)
	}
	file, err := results.Load(filepath.Join(dir, suite.ResultsName))
	if err != nil {
		t.Fatal(err)
	}
	peer, noMPI := mpi.Find(t.Context(), "")
	noHosts := os.Getenv("FTRUN_TEST_CLUSTER") != "require" && strings.Contains(r.Stderr, "delay between hosts is left out")
	for _, step := range suite.Plan(selection) {
		lacking := step.Variant.UsesMPI() && (noMPI != nil || step.Variant.UsesULFM() && !peer.HasULFM()) ||
			step.Measure.OnTestHosts() && noHosts
		if file.Summary(step.Case, results.Value).N != 1 && !lacking {
			t.Errorf("no good run of %v", step.Case)
		}
	}
	for _, run := range file.Runs {
		if run.Variant == results.FT && run.Measure == results.BFS && run.Kills == 0 && (run.TokenBytes == 0 || run.Messages == 0 || run.PeakBytes == 0) {
			t.Errorf("ftrun's report was not read: %+v", run)
		}
		// No machine is so fast that back-to-back barriers can outrun the delay.
		if run.Measure.OnTestHosts() && (run.Hosts < 3 || results.BarrierInDelays(run) < 1) {
			t.Errorf("the ranks were not on delayed hosts: %+v", run)
		}
	}
	if !strings.Contains(r.Stdout, "## Programs") || !strings.Contains(r.Stderr, "bfs serial") {
		t.Errorf("want a report on standard output and progress on standard error: %v", r)
	}
}

func TestHostFlagsReachFtrun(t *testing.T) {
	testjob.Build(t, "launcher/ftrun")
	r := alone(t, "suite", "--quick", "--json", "--out", t.TempDir(), "--only", "latency", "--variants", "ft,fs,mpi",
		"-H", "localhost:2", "-x", "A= b,c", "-x", "D=")
	var file results.File
	if err := json.Unmarshal([]byte(r.Stdout), &file); err != nil || r.Status != 0 || len(file.Runs) != 2 {
		t.Fatalf("%v: %v", err, r)
	}
	if got := strings.Join(file.Runs[0].Command, "|"); !strings.Contains(got, ".json|--host|localhost:2|--x|A= b,c|--x|D=|/") {
		t.Errorf("ran %s", got)
	}
}

func TestAnMpirunThatWasNamedMustWork(t *testing.T) {
	testjob.Build(t, "launcher/ftrun")
	r := alone(t, "suite", "--quick", "--out", t.TempDir(), "--only", "latency", "--mpirun", "/no/mpirun")
	if r.Status != 1 || !strings.Contains(r.Stderr, "--mpirun: ") || !strings.Contains(r.Stderr, "/no/mpirun") {
		t.Error(r)
	}
}

func TestAFailedRunFailsTheSuite(t *testing.T) {
	testjob.Build(t, "launcher/ftrun")
	r := alone(t, "suite", "--quick", "--out", t.TempDir(), "--only", "latency", "--variants", "ft", "--map-by", "moon")
	if r.Status != 1 || !strings.Contains(r.Stderr, "1 of 1 runs failed") || !strings.Contains(r.Stdout, "## Failed runs") {
		t.Error(r)
	}
}

// The stored files are real suites'. They must stay readable, and are never made anew.
func TestRenderReadsVersion1(t *testing.T) {
	expectRendered(t, "v1", "throughput.png", "overhead.png", "detection.png", "crashes.png", "collectives.png")
}

func TestRenderReadsVersion2(t *testing.T) { expectRendered(t, "v2", "collectives.png", "large.png") }

func TestRenderReadsVersion3(t *testing.T) { expectRendered(t, "v3", "detectors.png") }

func TestRenderReadsVersion4(t *testing.T) { expectRendered(t, "v4") }

func expectRendered(t *testing.T, version string, images ...string) {
	if testing.Short() {
		t.Skip("drawing is slow under the race detector, and has no goroutines")
	}
	dir := filepath.Join(t.TempDir(), "new")
	r := alone(t, "render", "--out", dir, "testdata/results-"+version+".json")
	want, err := os.ReadFile("testdata/report-" + version + ".md")
	if err != nil || r.Status != 0 || r.Stdout != string(want) {
		t.Fatalf("not testdata/report-%s.md (%v): %v", version, err, r)
	}
	page, err := os.ReadFile(filepath.Join(dir, reportName))
	if err != nil || !strings.HasPrefix(string(page), r.Stdout) {
		t.Errorf("%s differs from what was printed: %v", reportName, err)
	}
	for _, name := range images {
		if colored := coloredPixels(t, filepath.Join(dir, name)); colored < 500 || !strings.Contains(string(page), "("+name+")") {
			t.Errorf("%s has %d coloured pixels, or the report lacks it", name, colored)
		}
	}
}

// coloredPixels counts what is not grey. Only measured series have a colour.
func coloredPixels(t *testing.T, path string) (colored int) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	image, err := png.Decode(strings.NewReader(string(data)))
	if err != nil {
		t.Fatal(err)
	}
	for y := range image.Bounds().Dy() {
		for x := range image.Bounds().Dx() {
			if r, _, b, _ := image.At(x, y).RGBA(); r != b {
				colored++
			}
		}
	}
	return colored
}
