package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) {
	// The longest of these tests wait for a time-out, and use no processor meanwhile.
	_ = flag.Set("test.parallel", "4")
	testjob.Main(m)
}

// A workDir is a directory with a file of commands, named "commands".
type workDir struct {
	t   *testing.T
	dir string
}

func newWorkDir(t *testing.T, commands ...string) workDir {
	t.Parallel()
	d := workDir{t, t.TempDir()}
	d.write("commands", strings.Join(commands, "\n")+"\n")
	return d
}

func (d workDir) write(name, text string) {
	d.t.Helper()
	if err := os.WriteFile(filepath.Join(d.dir, name), []byte(text), 0o600); err != nil {
		d.t.Fatal(err)
	}
}

func (d workDir) read(name string) string {
	d.t.Helper()
	data, err := os.ReadFile(filepath.Join(d.dir, name))
	if err != nil {
		d.t.Fatal(err)
	}
	return string(data)
}

// run runs a line of shell there, which must end with status and say all of parts.
func (d workDir) run(line string, status int, parts ...string) testjob.Result {
	d.t.Helper()
	testjob.Build(d.t, "launcher/ftrun")
	programs := filepath.Dir(testjob.Build(d.t, "apps/ftfarm"))
	// The test's own deadline ends only the shell, and would leave a hung job behind.
	line = strings.ReplaceAll(line, "ftrun -np", fmt.Sprintf("ftrun --timeout %v -np", testjob.Deadline))
	result := testjob.Run(d.t, "/bin/sh", "-c", `cd "$1"; PATH=$2:$PATH; `+line, "sh", d.dir, programs)
	if result.Status != status || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(result.Stderr, part) }) {
		d.t.Fatalf("%s: want status %d and %q, got %.3000v", line, status, parts, result)
	}
	return result
}

func (d workDir) wantStdout(result testjob.Result, want string) {
	d.t.Helper()
	if result.Stdout != want {
		d.t.Errorf("got %.300q, want %.300q", result.Stdout, want)
	}
}

type logged struct {
	Version, Line, Status, Attempts int
	Text, Outcome, Host             string
	Seconds                         float64
}

func (d workDir) log() (records []logged) {
	d.t.Helper()
	for line := range strings.Lines(d.read("log")) {
		var r logged
		if err := json.Unmarshal([]byte(line), &r); err != nil || r.Version != 2 || r.Host == "" || r.Seconds <= 0 {
			d.t.Fatalf("%v: %s", err, line)
		}
		records = append(records, r)
	}
	return records
}

func numbered(n int, format string) (lines []string) {
	for i := range n {
		lines = append(lines, fmt.Sprintf(format, i))
	}
	return lines
}

func until(condition string) string { return "until " + condition + "; do sleep 0.02; done; " }

func TestFailuresAreNamedLoggedAndResumed(t *testing.T) {
	d := newWorkDir(t,
		"# a comment",
		"echo one; echo aside >&2",
		"echo try; test -e mended || exit 3",
		"echo >>tries; test $(wc -l <tries) -eq 2",
		"test -e mended || kill 0",
		"test -e mended || kill -9 $PPID; echo alive")
	d.wantStdout(d.run("ftrun -np 5 ftfarm -k --retries 2 --log log --resume commands", 1, "aside\n",
		"line 3 (echo try; test -e mended || exit 3) failed 2 times: exit status 3", "kill 0) failed 2 times: killed by SIGTERM", "echo alive) failed: it crashed 3 ranks",
	), "one\ntry\n")
	var got string
	for _, r := range d.log() {
		if got += fmt.Sprintln(r.Line, r.Outcome, r.Status); r.Text != strings.Split(d.read("commands"), "\n")[r.Line-1] {
			t.Errorf("logged %+v", r)
		}
	}
	if want := "2 ok 0\n3 failed 3\n4 ok 0\n5 failed 143\n6 crashed -1\n"; got != want || d.log()[2].Attempts != 2 || d.log()[4].Attempts != 3 {
		t.Errorf("logged %+v", d.log())
	}

	d.write("mended", "")
	d.write("commands", "# comments may change\n"+d.read("commands"))
	d.wantStdout(d.run("cd /; ftrun -np 2 --wdir $1 ftfarm -k --log log --resume commands", 0), "try\nalive\n")
	d.wantStdout(d.run("ftfarm --log log --resume <commands", 0), "")
	d.wantStdout(d.run("echo echo new | ftrun -np 2 ftfarm --log log --resume", 0, "0 of 1 done, leaving aside 5 finished tasks"), "new\n")
	d.run("ftrun -np 2 ftfarm --log commands commands", 1, "not a log")
}

func TestOutputIsWholeAndUnchanged(t *testing.T) {
	const size = 20_000_000
	d := newWorkDir(t, numbered(3, fmt.Sprintf(`printf '\377%%[1]d'; head -c %d /dev/zero; printf %%[1]d`, size))...)
	rest := d.run("ftrun -np 3 --tag-output ftfarm commands", 0, "--tag-output does not tag").Stdout
	for i := range 3 {
		before, after, _ := strings.Cut(rest, fmt.Sprint("\xff", i, strings.Repeat("\x00", size), i))
		rest = before + after
	}
	if rest != "" {
		t.Errorf("%d bytes are in no block", len(rest))
	}
}

func TestAReaderThatLeavesEndsTheJobQuietly(t *testing.T) {
	d := newWorkDir(t, numbered(20, "seq %d 100000")...)
	if result := d.run("(ftrun -np 2 ftfarm --log log commands; echo $? >&2) | true", 0); result.Stderr != "141\n" || d.read("log") != "" {
		t.Errorf("%v\nlogged %s", result, d.read("log"))
	}
}

// The commands in the middle wait for the kills, so that those land in a busy farm.
func TestCrashesRepeatLittleAndPrintOnce(t *testing.T) {
	for _, victims := range [][]int{{0}, {0, 1, 2, 4}} {
		t.Run(fmt.Sprint(victims), func(t *testing.T) {
			const tasks = 200
			commands := numbered(tasks, "echo %[1]d >>runs; echo %[1]d")
			commands[tasks/2] = "touch half; " + commands[tasks/2]
			commands[tasks-1] = until("test -e killed") + commands[tasks-1]
			d := newWorkDir(t, commands...)
			pattern := strings.ReplaceAll(fmt.Sprint(victims), " ", "")
			result := d.run("ftrun -np 5 --pid-file pids ftfarm -k commands & "+until("test -e half")+
				fmt.Sprintf(`victims=$(awk '$1 ~ /%s/ {print $3}' pids); kill -STOP $victims; kill -9 $victims; touch killed; wait $!`, pattern), 0, "rank 0 crashed")
			d.wantStdout(result, strings.Join(numbered(tasks, "%d\n"), ""))
			if repeats := strings.Count(d.read("runs"), "\n") - tasks; repeats > 2*len(victims) {
				t.Errorf("%d repeats", repeats)
			}
		})
	}
}

func TestResumingAfterTheLauncherWasKilled(t *testing.T) {
	commands := numbered(20, "echo %d")
	commands[10] = until("test -e go") + commands[10]
	d := newWorkDir(t, commands...)
	d.write("log", "")
	first := d.run("ftrun -np 3 ftfarm --log log commands & "+until("test $(wc -l <log) -eq 19")+"kill -9 $!; wait", 0)
	if strings.Count(first.Stdout, "\n") != 19 {
		t.Error(first)
	}
	d.write("go", "")
	d.wantStdout(d.run("ftrun -np 2 ftfarm --log log --resume commands", 0), "10\n")
}

func TestKeepingOrderLosesNoWorkToAStop(t *testing.T) {
	d := newWorkDir(t, append([]string{until("test -e go") + "echo slow"}, numbered(6, "echo >>runs; echo %d")...)...)
	const farm = "ftrun -np 3 ftfarm -k --log log --resume commands"
	d.write("log.held", "")
	first := d.run(farm+" & "+until("test $(wc -l <log.held) -eq 6")+"kill $!; wait $!", 143, "6 done, 0 failed, 1 left; resume")
	d.write("go", "")
	second := d.run(farm, 0, "resuming with 6 of 7 done")
	if first.Stdout != "" || second.Stdout != "slow\n0\n1\n2\n3\n4\n5\n" || len(d.read("runs")) != 6 || len(d.log()) != 7 {
		t.Errorf("%v\n%v", first, second)
	}
}

func TestCommandsAreNeverLostWithRankZero(t *testing.T) {
	d := newWorkDir(t, "echo a")
	for _, source := range []string{"", "/dev/stdin"} {
		d.wantStdout(d.run("cat commands | ftrun -np 3 ftfarm "+source, 0), "a\n")
		d.run("cat commands | ftrun -np 3 --kill 0@start ftfarm "+source, 1, "rank 0 died", "none has run")
	}
	d.wantStdout(d.run("ftrun -np 3 --kill 0@start ftfarm commands", 0), "a\n")
	d.run("ftrun -np 2 ftfarm </dev/null", 0, "standard input holds no commands")
	d.run("ftrun -np 2 ftfarm absent", usageStatus, "absent: no such file")
}

// The job's end would hide a survivor, so the next command waits for each to be gone.
func TestChildrenDieWithTheirCommand(t *testing.T) {
	children := "sleep 999 & echo $! >>pids; "
	if runtime.GOOS == "linux" {
		children += "setsid sh -c 'echo $$ >>pids; touch $0; exec sleep 999' left$$ & " + until("test -e left$$")
	}
	check := until("test -e ready") + "for pid in $(cat pids); do " + until("! kill -0 $pid 2>/dev/null") + "done; echo gone"
	for name, c := range map[string]struct {
		command, options, says string
		status                 int
	}{
		"it ends":            {children + "touch ready", "", "left processes running", 1},
		"it may leave them":  {children + "touch ready", "--ignore-leftovers", "", 0},
		"it stops an orphan": {"(sleep 999 & echo $! >pids); kill $(cat pids); " + until("! kill -0 $(cat pids) 2>/dev/null") + "touch ready", "", "", 0},
		"its rank dies":      {"test -e ready && exit; " + children + "touch ready; kill -9 $PPID; wait", "", "died while it ran line 1", 0},
		"it is too slow": {
			"trap '' TERM; " + children + "echo so far >&2; touch ready; wait", "--timeout 3", "so far\nftrun: line 1", 1,
		},
	} {
		t.Run(name, func(t *testing.T) {
			if c.status != 0 {
				testjob.SkipSlow(t)
			}
			d, ranks := newWorkDir(t, c.command, check), 1
			if strings.Contains(c.command, "PPID") {
				ranks = 2
			}
			d.wantStdout(d.run(fmt.Sprintf("ftrun -np %d ftfarm %s commands", ranks, c.options), c.status, c.says), "gone\n")
		})
	}
}

func TestAStragglerPassesItsShareOfTheMedian(t *testing.T) {
	d := newWorkDir(t, "sleep 999", "true", "true", "true")
	d.run("ftrun -np 2 ftfarm --timeout 300% commands", 1, "line 1 (sleep 999) failed: timed out")
}

func TestACommandIsNoRank(t *testing.T) {
	d := newWorkDir(t, `echo "echo inner$FTRUN_RANK$FTRUN_SIZE$FTRUN_CONTROL_FD" | ftfarm`, "cat", "echo 'echo nested' | ftrun -np 2 ftfarm")
	d.wantStdout(d.run("ftrun -np 2 ftfarm -k commands <commands", 0), "inner\nnested\n")
}
