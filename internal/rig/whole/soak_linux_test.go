package whole

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

var soakPrograms = flag.Uint64("soak", 0, "how many programs TestSoak runs, in place of the usual number")

// TestSoak runs the programs on real processes and a real disk. Ranks run out of
// descriptors or are killed. The launcher is killed or gets SIGTERM, after which the job is
// started again at once, with another number of ranks.
func TestSoak(t *testing.T) {
	n := *soakPrograms
	if n == 0 {
		n = testjob.Size[uint64](4, 20, 1000)
	}
	var s soak
	for seed := *first; seed < *first+n && !t.Failed(); seed++ {
		if !skipped(seed) {
			s.run(t, seed)
		}
	}
	t.Logf("%d programs in %d jobs: %d ranks crashed, %d launchers were killed, %d jobs saved and stopped for SIGTERM, and %d went on from saves or logs",
		n, s.jobs, s.crashes, s.launchers, s.stopped, s.resumed)
	if n >= 20 && !t.Failed() && min(s.crashes, s.launchers, s.resumed) == 0 {
		t.Error("the kills missed a case")
	}
}

// needlessLoss matches what no kill explains.
var needlessLoss = regexp.MustCompile("damaged|fencing")

type soak struct{ jobs, crashes, launchers, stopped, resumed int }

func (s *soak) run(t *testing.T, seed uint64) {
	p, d, dir := withDetector(Generate(seed)), newDice(seed, 3), t.TempDir()
	want, err := p.reference(t)
	if err != nil {
		t.Fatal(err)
	}
	for path, text := range p.inputs(dir) {
		must(t, os.WriteFile(path, text, 0o600))
	}
	jobs := 1
	if p.Stores() {
		jobs += 1 + d.IntN(2)
	}
	var pidFiles []string
	for job := range jobs {
		ranks, pids := 2+d.IntN(2<<d.IntN(3)), filepath.Join(t.TempDir(), "pids")
		flags := []string{"-np", fmt.Sprint(ranks), "--seed", fmt.Sprint(seed), "--pid-file", pids, "--detector", string(p.pickDetector(d))}
		program := []string{testjob.Build(t, "internal/rig/whole/testdata/wholeprogram"), fmt.Sprint(seed), dir}
		order := d.Perm(ranks)
		for _, victim := range order[1 : 2+d.IntN(min(ranks-1, 3))] {
			if d.chance(0.6) {
				program = append(program, fmt.Sprint("kill:", victim, ":", 1+d.IntN(want.passed[atBorder])))
			} else {
				flags = append(flags, "--kill", fmt.Sprint(victim, "@", oneOf(d, "start", "token", "announce", "0ms..5ms", "0ms..30ms", "10ms..100ms")))
			}
		}
		if d.chance(0.3) {
			program = append(program, fmt.Sprint("starve:", d.IntN(ranks), ":", 1+d.IntN(min(want.passed[atBorder], 3))))
		}
		if job < jobs-1 {
			program = append(program, fmt.Sprint("tell:", order[0], ":", 1+d.IntN(want.passed[atBorder])))
		}
		args := append(flags, program...) //nolint:gocritic // flags is not used again
		end := syscall.SIGKILL
		if IsWide(seed) && d.chance(0.5) {
			end = syscall.SIGTERM
		}
		result, killed := launch(t, args, end)
		// Some tasks of a map print their input first.
		answered := regexp.MustCompile(`^(\d+\n)*` + want.answer + `$`).MatchString(result.Stdout)
		if !killed && (result.Status != 0 || !answered) || needlessLoss.MatchString(result.Stderr) {
			t.Fatalf("-first %d: ftrun %s should print %s%v", seed, strings.Join(args, " "), want.answer, result)
		}
		s.jobs, pidFiles = s.jobs+1, append(pidFiles, pids)
		s.crashes += strings.Count(result.Stderr, " crashed: ")
		if killed && end == syscall.SIGKILL && result.Status < 0 {
			s.launchers++
		}
		if strings.Contains(result.Stderr, "run it again to go on") {
			s.stopped++
		}
		if job > 0 && (strings.Contains(result.Stderr, " in "+dir) || strings.Contains(result.Stderr, "resuming with")) {
			s.resumed++
		}
	}
	for _, file := range pidFiles {
		awaitEnd(t, file)
	}
}

// launch runs ftrun, and sends it a signal as soon as a rank tells of its border.
func launch(t *testing.T, args []string, end syscall.Signal) (result testjob.Result, killed bool) {
	ctx, cancel := context.WithTimeout(t.Context(), testjob.Deadline)
	defer cancel()
	// Orphans could keep a pipe open, and the next job must not wait for them.
	stderr, err := os.Create(filepath.Join(t.TempDir(), "stderr"))
	must(t, err)
	cmd := exec.CommandContext(ctx, testjob.Build(t, "launcher/ftrun"), args...)
	cmd.Stderr, cmd.Env = stderr, append(os.Environ(), "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	stdout, err := cmd.StdoutPipe()
	must(t, err)
	must(t, cmd.Start())
	for lines := bufio.NewScanner(stdout); !killed && lines.Scan(); {
		if killed = strings.HasPrefix(lines.Text(), "tell:"); killed {
			_ = cmd.Process.Signal(end)
		} else {
			result.Stdout += lines.Text() + "\n"
		}
	}
	_ = cmd.Wait()
	text, err := os.ReadFile(stderr.Name())
	must(t, err)
	must(t, stderr.Close())
	result.Stderr, result.Status = string(text), cmd.ProcessState.ExitCode()
	if ctx.Err() != nil {
		t.Fatalf("ftrun %s hung: %v", strings.Join(args, " "), result)
	}
	return result, killed
}

// awaitEnd requires that the ranks in a pid file end, though their launcher may have been killed.
func awaitEnd(t *testing.T, pidFile string) {
	started, err := os.ReadFile(pidFile)
	must(t, err)
	for line := range strings.Lines(string(started)) {
		pid, err := strconv.Atoi(strings.Fields(line)[2])
		must(t, err)
		for began := time.Now(); running(pid); time.Sleep(10 * time.Millisecond) {
			if time.Since(began) > testjob.Deadline {
				t.Fatalf("a process is left: %s", line)
			}
		}
	}
}

// running does not count a zombie, which has no command line.
func running(pid int) bool {
	command, _ := os.ReadFile(fmt.Sprint("/proc/", pid, "/cmdline"))
	return strings.Contains(string(command), "wholeprogram")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
