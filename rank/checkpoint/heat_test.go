package checkpoint_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// A heatJob runs examples/heat on real processes.
type heatJob struct {
	*testing.T
	dir            string
	cmd            *exec.Cmd
	stdout, stderr *testjob.Transcript
}

func newHeatJob(t *testing.T) *heatJob {
	if testing.Short() {
		t.Skip("builds and runs programs")
	}
	t.Parallel()
	return &heatJob{T: t, dir: t.TempDir()}
}

const endless = 1 << 40

// start begins a job, in the heatJob's directory. The words of launcher end with any wrapper.
func (p *heatJob) start(launcher string, steps int, flags ...string) *heatJob {
	p.Helper()
	_ = os.Remove(p.dir + "/pids")
	p.cmd = exec.CommandContext(p.Context(), testjob.Build(p, "launcher/ftrun"), slices.Concat(
		strings.Fields("--timeout 3m --grace 1m --pid-file pids --report report.json --trace trace.json "+launcher),
		[]string{testjob.BuildExample(p, "heat"), "--size=40", "--json", fmt.Sprint("--steps=", steps)}, flags)...)
	p.stdout, p.stderr = &testjob.Transcript{}, &testjob.Transcript{}
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = p.dir, p.stdout, p.stderr
	must(p.T, p.cmd.Start())
	return p
}

func (p *heatJob) ends(status int) {
	p.Helper()
	if _ = p.cmd.Wait(); p.cmd.ProcessState.ExitCode() != status {
		p.Fatalf("%v, want status %d\n%s", p.cmd.ProcessState, status, p.stderr)
	}
}

type answer struct {
	Steps     int
	Checksum  string
	Mean      float64
	FirstStep int `json:"first_step"`
}

// finishes compares the answer with that of one process that never saves, and
// returns the step at which the job began.
func (p *heatJob) finishes() int {
	p.Helper()
	p.ends(0)
	var got, want answer
	must(p.T, json.Unmarshal([]byte(p.stdout.String()), &got))
	alone := testjob.Run(p, testjob.BuildExample(p, "heat"), "--size=40", "--json", fmt.Sprint("--steps=", got.Steps), fmt.Sprint("--every=", endless))
	must(p.T, json.Unmarshal([]byte(alone.Stdout), &want))
	if got.Checksum != want.Checksum || got.Mean != want.Mean || got.Checksum == "" {
		p.Fatalf("got %+v, want %+v\n%s", got, want, p.stderr)
	}
	return got.FirstStep
}

func (p *heatJob) await(what string, done func() bool) {
	p.Helper()
	for end := time.Now().Add(testjob.Deadline); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			p.Fatalf("waited in vain until %s\n%s", what, p.stderr)
		}
	}
}

// newest returns the step of the last save that was begun on disk.
func (p *heatJob) newest() (step int) {
	if saves, _ := filepath.Glob(p.dir + "/saves/save-*"); len(saves) > 0 {
		_, _ = fmt.Sscanf(filepath.Base(saves[len(saves)-1]), "save-%d-step-%d", new(int), &step)
	}
	return step
}

// awaitSaves returns the step of a save that this job has completed on disk, as it
// must have before it begins another.
func (p *heatJob) awaitSaves() (step int) {
	p.Helper()
	before := p.newest()
	p.await("a save is begun", func() bool { step = p.newest(); return step > before })
	p.await("a save is complete", func() bool { return p.newest() > step })
	return step
}

func (p *heatJob) signal(signal syscall.Signal, ranks ...int) {
	p.Helper()
	var table []byte
	p.await("the ranks have started", func() bool { table, _ = os.ReadFile(p.dir + "/pids"); return len(table) > 0 })
	for _, rank := range ranks {
		pid, err := strconv.Atoi(strings.Fields(string(table))[3*rank+2])
		must(p.T, err)
		must(p.T, syscall.Kill(pid, signal))
	}
}

type summary struct {
	Saves      int
	DiskSaves  int `json:"disk_saves"`
	DiskStep   int `json:"disk_step"`
	Unfinished bool
	Problems   []string
	Restores   []struct {
		Step   int
		Source string
	}
}

func (p *heatJob) read(name string, into any) {
	p.Helper()
	data, err := os.ReadFile(filepath.Join(p.dir, name))
	must(p.T, err)
	must(p.T, json.Unmarshal(data, into))
}

func (p *heatJob) summary() summary {
	p.Helper()
	var report struct{ Checkpoints summary }
	p.read("report.json", &report)
	return report.Checkpoints
}

func (p *heatJob) says(part string, times int) {
	p.Helper()
	if strings.Count(p.stderr.String(), part) != times {
		p.Errorf("want %q %d times in:\n%s", part, times, p.stderr)
	}
}

// goesOnFrom checks that the next job begins at a step, and ends right.
func (p *heatJob) goesOnFrom(step int) {
	p.Helper()
	if first := p.start("-np 3", step+20, "--dir=saves").finishes(); first != step {
		p.Errorf("went on from step %d, not %d", first, step)
	}
	p.says(fmt.Sprintf("ftrun: checkpoint: going on from step %d in saves\n", step), 1)
}

func TestHeatAtAnyRankCount(t *testing.T) {
	p := newHeatJob(t)
	for _, ranks := range []string{"1", "5", "16"} {
		p.start("-np "+ranks, 50, "--every=10").finishes()
		var trace struct{ TraceEvents []struct{ Name string } }
		p.read("trace.json", &trace)
		saves := slices.DeleteFunc(trace.TraceEvents, func(e struct{ Name string }) bool { return e.Name != "save" })
		if s := p.summary(); s.Saves != 5 || len(s.Restores) != 1 || strconv.Itoa(len(saves)/5) != ranks || p.stderr.String() != "" {
			t.Errorf("%s ranks: %+v, %d saves in the trace, and %q", ranks, s, len(saves), p.stderr)
		}
	}
}

// With a save after every step, most kills land in a save or in the restore that
// the kill before has caused.
func TestHeatSurvivesKillsAndThenTerm(t *testing.T) {
	p := newHeatJob(t)
	p.start("-np 8", endless, "--dir=saves", "--every=1").awaitSaves()
	p.signal(syscall.SIGKILL, 2, 3)
	p.await("the survivors go on", func() bool { return strings.Contains(p.stderr.String(), "in memory") })
	p.signal(syscall.SIGKILL, 0, 1, 4, 5, 7)
	p.await("the last one goes on", func() bool { return strings.Contains(p.stderr.String(), "1 rank goes on") })
	p.awaitSaves()
	p.signal(syscall.SIGTERM, 6)
	p.ends(75)
	s := p.summary()
	if !s.Unfinished || len(s.Restores) < 3 || s.Restores[1].Source != "memory" || s.Restores[len(s.Restores)-1].Source == "start" {
		t.Errorf("%+v\n%s", s, p.stderr)
	}
	p.goesOnFrom(s.DiskStep)
}

func TestHeatGoesOnAfterItsLauncherIsKilled(t *testing.T) {
	p := newHeatJob(t)
	saved := 0
	for _, ranks := range []string{"5", "2", "7"} {
		saved = p.start("-np "+ranks, endless, "--dir=saves", "--every=3").awaitSaves()
		must(t, p.cmd.Process.Kill())
		p.ends(-1)
	}
	// Until the last rank has ended, nobody can tell where to end.
	lock, err := os.Open(p.dir + "/saves/lock")
	must(t, err)
	p.await("the directory is free", func() bool { return syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) == nil })
	must(t, lock.Close())
	if first := p.start("-np 4", p.newest()+50, "--dir=saves").finishes(); first < saved {
		t.Errorf("went on from step %d, though %d was saved", first, saved)
	}
}

func TestHeatStopsOnTerm(t *testing.T) {
	p := newHeatJob(t)
	for _, toLauncher := range []bool{false, true} {
		p.start("-np 4", endless, "--dir=saves", "--every=100").awaitSaves()
		if toLauncher {
			must(t, p.cmd.Process.Signal(syscall.SIGTERM))
		} else {
			p.signal(syscall.SIGTERM, 2)
		}
		p.ends(75)
		s := p.summary()
		p.says(fmt.Sprintf("unfinished: step %d is saved in saves", s.DiskStep), 1)
		p.goesOnFrom(s.DiskStep)
	}
}

func TestAJobThatSavesGetsALongGrace(t *testing.T) {
	p := newHeatJob(t)
	must(t, os.WriteFile(p.dir+"/slow", []byte("trap '' TERM; \"$@\"; status=$?; sleep 2.5; touch spared; exit $status\n"), 0o600))
	p.start("-np 2 sh slow", endless, "--dir=saves").awaitSaves()
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.ends(75)
	_, err := os.Stat(p.dir + "/spared")
	must(t, err)
}

// A limit on the size of files fails a write midway, as a full disk does.
func TestHeatOnADiskThatTakesNoMore(t *testing.T) {
	p := newHeatJob(t)
	p.start("-np 2", 100, "--dir=saves").finishes()
	must(t, os.WriteFile(p.dir+"/limited", []byte("ulimit -f 2; exec \"$@\"\n"), 0o600))
	p.start("-np 2 sh limited", 500, "--dir=saves").finishes()
	p.says("step 200 is not saved on disk, and the newest there is step 100", 1)
	if s := p.summary(); s.Saves != 4 || s.DiskSaves != 0 || s.DiskStep != 100 || len(s.Problems) != 1 {
		t.Errorf("%+v", s)
	}
	wantNames(t, p.dir+"/saves", "lock", "save-000001-step-100")

	p.start("-np 2 sh limited", endless, "--dir=saves")
	p.await("a write has failed", func() bool { return strings.Contains(p.stderr.String(), "is not saved") })
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.ends(143)
	p.says("ended without saving; the newest step known to be on disk is 100", 1)
	p.goesOnFrom(100)
}

func TestMemoryStaysWithinWhatTheDocsState(t *testing.T) {
	if testjob.Race() {
		t.Skip("the race detector takes memory of its own")
	}
	p := newHeatJob(t)
	// The allowance is for the runtime and the mesh, which holds up to 16 MiB.
	const stateBytes, allowance = 32 << 20, 30 << 20
	result := testjob.Ftrun(t, "-np", "2", "--report", p.dir+"/report.json", testjob.Build(t, "rank/checkpoint/testdata/speed"), "-mib=32", "-rounds=8", "-send=false", "-crash=false")
	var report struct {
		PerRank []struct {
			PeakBytes int `json:"peak_bytes"`
		} `json:"per_rank"`
	}
	p.read("report.json", &report)
	for _, r := range report.PerRank {
		if result.Status != 0 || r.PeakBytes < 3*stateBytes || r.PeakBytes > 5*stateBytes+allowance {
			t.Errorf("a rank took %d MiB: %v", r.PeakBytes>>20, result)
		}
	}
}

func TestHeatOnARealDiskWithRoomForTwoSaves(t *testing.T) {
	p := newHeatJob(t)
	// A save takes 522 KiB.
	const mount = `mount -t tmpfs -o size=1300k none "$0"`
	if exec.CommandContext(t.Context(), "unshare", "-Urm", "sh", "-c", mount, p.dir).Run() != nil {
		t.Skip("needs a mount namespace")
	}
	result := testjob.Run(t, "unshare", "-Urm", "sh", "-ec", mount+`; for steps in 20 60 61; do "$@" --steps=$steps; done`, p.dir,
		testjob.Build(t, "launcher/ftrun"), "-np", "3", testjob.BuildExample(t, "heat"), "--size=256", "--every=10", "--dir="+p.dir)
	if result.Status != 0 || !strings.Contains(result.Stdout, "steps 60 to 61") || strings.Contains(result.Stderr, "not saved") ||
		!strings.Contains(result.Stderr, "no room for a third save, so the older one now goes before each write: a save takes 53") {
		t.Error(result)
	}
}

func TestHeatOutlivesItsLockFile(t *testing.T) {
	p := newHeatJob(t)
	p.start("-np 3", endless, "--dir=saves", "--every=20").awaitSaves()
	must(t, os.Remove(p.dir+"/saves/lock"))
	p.await("the lock is back", func() bool { return strings.Contains(p.stderr.String(), "has been made again") })
	p.awaitSaves()
	must(t, p.cmd.Process.Signal(syscall.SIGTERM))
	p.ends(75)
	p.goesOnFrom(p.summary().DiskStep)
}

func TestHeatNamesADeadHostsLock(t *testing.T) {
	p := newHeatJob(t)
	p.start("-np 2 --hang-timeout 2s", 100, "--dir=saves").finishes()
	holdLock(t, p.dir+"/saves")
	p.start("-np 2 --hang-timeout 2s", 200, "--dir=saves").ends(1)
	host, err := os.Hostname()
	must(t, err)
	p.says("waiting up to 5s for a job that began on host "+host, 1)
	p.says("saves/lock and run this job again", 1)
	must(t, os.Remove(p.dir+"/saves/lock"))
	p.goesOnFrom(100)
}
