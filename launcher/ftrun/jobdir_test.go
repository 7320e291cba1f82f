//go:build linux

package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// prepareJob has a lease that is short, and yet safe on a busy machine.
func prepareJob(t *testing.T, args ...string) *launch {
	t.Helper()
	return prepare(t, append([]string{"--job-dir", "job", "--hang-timeout", "3s", "--report", "report.json", "--pid-file", "pids"}, args...)...)
}

// beside prepares another ftrun in the same folder, with a mark of its own.
func (l *launch) beside(args ...string) *launch {
	l.t.Helper()
	other := prepare(l.t, args...)
	other.Dir = l.Dir
	other.Env = append(other.Env, "PWD="+l.Dir)
	return other
}

// ends is exits for an ftrun that may leave the job's processes running.
func (l *launch) ends(status int) *launch {
	l.t.Helper()
	l.await("ftrun to end", func() bool {
		select {
		case <-l.ended:
			return true
		default:
			return false
		}
	})
	if got := l.ProcessState.ExitCode(); got != status {
		l.fatalf("status %d, want %d", got, status)
	}
	return l
}

func (l *launch) mentions(patterns ...string) *launch {
	l.t.Helper()
	for _, pattern := range patterns {
		if matches(pattern, l.stderr.String()) == 0 {
			l.fatalf("want a line that matches %q", pattern)
		}
	}
	return l
}

func (l *launch) join(slots int) *launch {
	l.t.Helper()
	joined := l.beside("--join", "job", "-np", fmt.Sprint(slots)).start()
	joined.awaitStderr("joined the job", 1)
	return joined
}

func (l *launch) coordinator() int {
	l.t.Helper()
	var status struct{ Coordinator struct{ PID int } }
	l.await("a coordinator", func() bool {
		text := l.beside("--status", "job", "--log-format", "json").start().exits(0).stdout.String()
		return json.Unmarshal([]byte(text), &status) == nil && status.Coordinator.PID != 0
	})
	return status.Coordinator.PID
}

func (l *launch) awaitFile(name, pattern string, count int) {
	l.t.Helper()
	l.await(fmt.Sprintf("%d of %q in %s", count, pattern, name), func() bool {
		text, _ := os.ReadFile(filepath.Join(l.Dir, name))
		return matches(pattern, string(text)) >= count
	})
}

func (l *launch) wantLaunches(reasons ...string) {
	l.t.Helper()
	var got []string
	for _, one := range l.report().Launches {
		got = append(got, fmt.Sprint(one.Reason, " ", one.Ranks))
	}
	if !slices.Equal(got, reasons) {
		l.fatalf("launches %q, want %q", got, reasons)
	}
}

// gatedCommands note their beginning, and print their number once the file "go" exists.
func gatedCommands(n int) (text string, output []string) {
	for i := range n {
		text += fmt.Sprintf("echo %d $PARALLEL_JOBSLOT >>begun; until test -e go; do sleep 0.05; done; echo %[1]d\n", i)
		output = append(output, fmt.Sprint(i))
	}
	return text, output
}

func TestAJobIsShownAgainAfterItsEnd(t *testing.T) {
	t.Parallel()
	l := prepareJob(t, "-np", "1", "--tag-output", "sh", "-c", `cat; echo "$FTRUN_JOB_DIR" "$0" >&2; exit 3`, "\xff\\\"")
	l.Stdin = strings.NewReader("piped\n")
	l.start().ends(3).prints("[0] piped\n").awaitNothingLeft()
	if want := "[0] " + l.Dir + "/job \xff\\\"\n"; !strings.HasPrefix(l.stderr.String(), want) {
		l.fatalf("want stderr to begin with %q", want)
	}
	// A bug is not started again.
	l.wantLaunches("first 1")
	if again := l.beside("--attach", "job").start().exits(3).prints("[0] piped\n"); again.stderr.String() != l.stderr.String() {
		again.fatalf("want stderr %q", &l.stderr)
	}
	if l.read("job/report.json") != l.read("report.json") {
		l.fatalf("the two reports differ")
	}
	if text := l.beside("--status", "job").start().exits(0).stdout.String(); matches("^state +ended, with status 3$", text) != 1 {
		l.fatalf("the status is %q", text)
	}
	l.beside("--stop", "job").start().exits(0).says("the job had already ended, with status 3")
	l.beside("--join", "job").start().exits(1).says("the job in job has ended, with status 3")
	l.beside("--job-dir", "job", "true").start().exits(2).says("--job-dir: .*/job holds a job already")
}

func TestOnlyCtrlCToTheFirstFtrunStopsAJob(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"INT": syscall.SIGINT, "TERM": syscall.SIGTERM, "HUP": syscall.SIGHUP, "KILL": syscall.SIGKILL} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := prepareJob(t, "-np", "2", program(t, "probe"), "until", "go").start()
			l.ready(2)
			attached := l.beside("--attach", "job").start()
			attached.ready(2)
			attached.signal(attached.Process.Pid, syscall.SIGINT)
			attached.exits(130).says("leaving the job to itself")

			l.signal(l.Process.Pid, signal)
			switch signal { //nolint:exhaustive // those of the table
			case syscall.SIGINT:
				l.exits(130).says("ending the job on SIGINT")
				return
			case syscall.SIGKILL:
				l.ends(-1)
			default:
				l.ends(128 + int(signal)).says("leaving the job to itself")
			}
			l.release().beside("--attach", "job").start().exits(0).says()
			l.wantLaunches("first 2")
			l.awaitNothingLeft()
		})
	}
}

func TestADetachedJobIsStopped(t *testing.T) {
	t.Parallel()
	l := prepareJob(t, "--detach", "-np", "2", program(t, "stepper")).start().ends(0).prints("").says("the job has started")
	l.awaitFile("steps", "on 2", 1)
	text := l.beside("--status", "job").start().exits(0).stdout.String()
	if matches(`^state +running$|^launches +1$|^host +\S+, 2 slots, running$`, text) != 3 {
		l.fatalf("the status is %q", text)
	}
	l.beside("--stop", "job").start().exits(0).says("the job has ended, with status 75")
	l.beside("--attach", "job").start().exits(75).mentions(`step \d+ is saved`)
	l.awaitNothingLeft()
}

func TestAFarmGrowsAndShrinksWithoutRepeatingACommand(t *testing.T) {
	t.Parallel()
	text, output := gatedCommands(12)
	l := prepareJob(t, "-np", "1", "--grace", "1m", testjob.Build(t, "apps/ftfarm"))
	l.Stdin = strings.NewReader(text)
	l.start().awaitFile("begun", `\n`, 1)
	leaver := l.join(2)
	l.awaitFile("begun", `\n`, 3)
	stayer := l.join(1)
	l.awaitFile("begun", `\n`, 4)
	leaver.signal(leaver.Process.Pid, syscall.SIGTERM)
	l.awaitStderr("is leaving", 1)
	l.release().ends(0).printsLines(output...).awaitNothingLeft()
	stayer.exits(0)
	leaver.exits(0)
	if begun := l.read("begun"); strings.Count(begun, "\n") != len(output) {
		l.fatalf("these commands began:\n%s", begun)
	}
	l.wantLaunches("first 1", "join 2", "join 1")
}

func TestHostsJoinAndLeaveOverSSH(t *testing.T) {
	t.Parallel()
	text, output := gatedCommands(6)
	ssh := program(t, "fakessh")
	l := prepareJob(t, "--ssh", ssh, "-H", hostA, "--grace", "100ms", testjob.Build(t, "apps/ftfarm"), "commands")
	l.write("commands", text, 0o666)
	l.start().awaitFile("begun", `\n`, 1)
	joined := l.beside("--join", "job", "--ssh", ssh, "-H", hostB+":2,127.0.0.4").start()
	l.awaitFile("begun", `\n`, 4)
	joined.awaitStderr("joined the job in job, with 3 slots", 1)
	joined.signal(joined.Process.Pid, syscall.SIGTERM)
	joined.ends(0).mentions("left the job").awaitNothingLeft()
	l.release().ends(0).printsLines(output...).awaitNothingLeft()
	if r := l.report(); len(r.Launches) != 3 || len(r.Crashes) != 0 {
		l.fatalf("launches %+v, and crashes %+v", r.Launches, r.Crashes)
	}
}

func TestAFarmsFailuresAreToldOnce(t *testing.T) {
	t.Parallel()
	text, output := gatedCommands(4)
	l := prepareJob(t, "-np", "1", testjob.Build(t, "apps/ftfarm"), "commands")
	l.write("commands", text+"exit 9\n", 0o666)
	l.start().awaitFile("begun", `\n`, 1)
	// Neither the newcomer nor a successor reads the file.
	l.write("commands", "echo edited\n", 0o666)
	joined := l.join(1)
	l.awaitFile("begun", `\n`, 2)
	l.release().exits(1).printsLines(output...).says("host .* joins", "adding 1 rank", `line 5 \(exit 9\) failed`, "rank 0 on .* failed: 1 of 5 tasks failed")
	joined.exits(1)
}

// The first launch's wrapper keeps it from ending until the newcomer has finished the farm.
func TestAFarmWhoseFirstLaunchIsLostEndsWithANewcomers(t *testing.T) {
	t.Parallel()
	const wrapper = `if mkdir first 2>/dev/null; then "$0" commands | { cat; until test -e finished; do sleep 0.05; done; sleep 0.5; }; else "$0" commands; touch finished; fi`
	text, output := gatedCommands(4)
	l := prepareJob(t, "-np", "1", "--grace", "1m", "sh", "-c", wrapper, testjob.Build(t, "apps/ftfarm"))
	l.write("commands", "echo $PPID >rank; "+text, 0o666)
	l.start().awaitFile("begun", `\n`, 1)
	joined := l.join(1)
	l.awaitFile("begun", `\n`, 2)
	pid, _ := strconv.Atoi(strings.TrimSpace(l.read("rank")))
	l.signal(pid, syscall.SIGKILL)
	l.awaitStderr("no rank of this launch survives", 1)
	l.release().exits(0).printsLines(output...).wantLaunches("first 1", "join 1")
	joined.exits(0)
}

func TestASavingJobLosesNoStepToAJoinOrALeave(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepareJob(t, "-np", "1", "--encrypt", program(t, "stepper")).start()
	l.awaitFile("steps", "on 1", 3)
	joined := l.join(2)
	l.awaitFile("steps", "on 3", 3)
	joined.signal(joined.Process.Pid, syscall.SIGTERM)
	joined.exits(0).mentions("left the job")
	l.awaitFile("steps", `on 3\n\d+ on 1`, 1)
	l.release().exits(0).prints("every block has had every step: true\n")
	for i, line := range slices.Collect(strings.Lines(l.read("steps"))) {
		if !strings.HasPrefix(line, fmt.Sprint(i, " on ")) {
			l.fatalf("step %d was %q", i, line)
		}
	}
	l.wantLaunches("first 1", "join 3", "leave 1")
}

func TestASpareTakesOverAJobThatStartsOver(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepareJob(t, "-np", "2", program(t, "probe"), "until", "go").start()
	l.ready(2)
	spare := l.join(3)
	spare.awaitStderr("is a spare", 1)
	l.signal(l.coordinator(), syscall.SIGKILL)
	l.awaitStderr("^ready", 5)
	l.release().exits(0)
	spare.exits(0)
	l.wantLaunches("first 2", "takeover 3")
	if alone := testjob.Ftrun(t, "-np", "3", program(t, "probe"), "ring"); l.stdout.String() != alone.Stdout || alone.Stdout == "" {
		l.fatalf("want the result %q", alone.Stdout)
	}
}

// The holder of these locks stands for a file server that has not heard of a host's death.
func TestATakeoverPassesTheLocksOfADeadHost(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	text, output := gatedCommands(4)
	for name, c := range map[string]struct {
		command        []string
		locked, marker string
		output         []string
	}{
		"saves": {[]string{program(t, "stepper")}, "job/saves/lock", "steps", []string{"every block has had every step: true"}},
		"log":   {[]string{testjob.Build(t, "apps/ftfarm"), "--log", "log", "commands"}, "log", "begun", append(output, "first")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := prepareJob(t, append([]string{"-np", "1"}, c.command...)...)
			l.write("commands", "echo first\n"+text, 0o666)
			l.start().awaitFile(c.marker, `\n`, 1)
			if name == "log" {
				l.await("a command's output", func() bool { return l.stdout.String() != "" })
			}
			l.signal(l.coordinator(), syscall.SIGKILL)
			file, err := os.Open(filepath.Join(l.Dir, c.locked))
			if err != nil || syscall.Flock(int(file.Fd()), syscall.LOCK_SH) != nil {
				t.Fatal("cannot lock the file:", err)
			}
			defer func() { _ = file.Close() }()
			joined := l.join(2)
			l.release()
			joined.exits(0)
			l.beside("--attach", "job").start().exits(0).printsLines(c.output...)
			// Without --resume, a second job would have set the log aside.
			if name == "log" && matches(`"outcome":"ok"`, l.read("log")) != len(c.output) {
				l.fatalf("the log is\n%s", l.read("log"))
			}
		})
	}
}

func TestAJobWithoutHostsWaitsToBeStopped(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepareJob(t, "-np", "1", program(t, "probe"), "until", "go").start()
	l.ready(1)
	l.signal(l.coordinator(), syscall.SIGTERM)
	l.exits(75).says("host .* is leaving", "the job has no host left")
	if text := l.beside("--status", "job").start().exits(0).stdout.String(); matches("^state +waiting", text) != 1 {
		l.fatalf("the status is %q", text)
	}
	l.beside("--stop", "job").start().exits(0).says("the job has ended, with status 143")
	l.wantLaunches("first 1")
}

func TestRespawn(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	t.Run("farm", func(t *testing.T) {
		t.Parallel()
		text, output := gatedCommands(8)
		l := prepareJob(t, "-np", "3", "--respawn=1", testjob.Build(t, "apps/ftfarm"), "commands")
		l.write("commands", text, 0o666)
		l.start().awaitFile("begun", `\n`, 3)
		l.signal(l.pids()[1], syscall.SIGKILL)
		// The new rank has the slot of the old one.
		l.awaitFile("begun", ` 2$`, 2)
		l.awaitFile("pids", `^3 `, 1)
		l.signal(l.pids()[0], syscall.SIGKILL)
		l.awaitStderr("have been replaced 1 time, and are not replaced again", 1)
		l.release().exits(0).printsLines(output...).wantLaunches("first 3", "respawn 1")
		if crashes := l.report().Crashes; len(crashes) != 2 || crashes[1].Launch != 1 {
			l.fatalf("crashes: %+v", crashes)
		}
	})
	t.Run("a command that kills the only rank", func(t *testing.T) {
		t.Parallel()
		l := prepareJob(t, "-np", "1", "--respawn", testjob.Build(t, "apps/ftfarm"), "commands")
		l.write("commands", "kill -KILL $PPID\necho one\necho two\n", 0o666)
		l.start().exits(1).prints("one\ntwo\n").mentions("line 1 .* failed: it crashed 3 ranks")
		l.wantLaunches("first 1", "respawn 1", "respawn 1", "respawn 1")
	})
	t.Run("saves", func(t *testing.T) {
		t.Parallel()
		l := prepareJob(t, "-np", "3", "--respawn", program(t, "stepper")).start()
		l.awaitFile("steps", "on 3", 1)
		l.signal(l.pids()[2], syscall.SIGKILL)
		l.awaitStderr("starting again with 3 ranks", 1)
		l.release().exits(0).prints("every block has had every step: true\n").wantLaunches("first 3", "respawn 3")
	})
	t.Run("plain", func(t *testing.T) {
		t.Parallel()
		prepareJob(t, "-np", "2", "--respawn=2", "sh", "-c", "test $FTRUN_RANK = 0 || kill -KILL $$").start().exits(137).wantLaunches("first 2", "respawn 2", "respawn 2")
		prepareJob(t, "-np", "2", "--respawn", "sh", "-c", "ulimit -c 0; test $FTRUN_RANK = 0 || kill -SEGV $$").start().exits(139).wantLaunches("first 2")
		prepareJob(t, "-np", "2", "sh", "-c", "test $FTRUN_RANK = 0 || kill -KILL $$").start().exits(137).wantLaunches("first 2")
	})
}

func TestAProgramThatKillsItsAgentIsNotStartedForEver(t *testing.T) {
	t.Parallel()
	l := prepareJob(t, "-np", "1", "sh", "-c", "kill -KILL $PPID; sleep 600").start().exits(137).mentions("lost its agents 10 times in a row")
	if launches := l.report().Launches; len(launches) != 10 {
		l.fatalf("%d launches", len(launches))
	}
}

func TestInputOutlastsAJobWithoutHosts(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepareJob(t, "--output-dir", "out", "-np", "1", "sh", "-c", "test $FTRUN_RANK = 1 && echo new || cat")
	l.write("out/rank-1.stdout", "an earlier job's\n", 0o666)
	read, write, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = read.Close(), write.Close() }()
	l.Stdin = read
	_, _ = io.WriteString(write, "before\n")
	l.start().awaitFile("out/rank-0.stdout", "before", 1)
	// The agent's signal is its whole host's.
	l.awaitFile("pids", "^0 ", 1)
	l.signal(parent(l.pids()[0]), syscall.SIGTERM)
	l.ends(75)
	joined := l.join(2)
	_, _ = io.WriteString(write, "after\n")
	_ = write.Close()
	joined.exits(0)
	if got := l.read("out/rank-0.stdout") + l.read("out/rank-1.stdout"); got != "before\nbefore\nafter\nnew\n" {
		l.fatalf("the ranks printed %q", got)
	}
	l.awaitNothingLeft()
}

func TestInputThatBreaksOffIsNoEnd(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepareJob(t, "-np", "1", "sh", "-c", "cat >got && echo the end")
	read, write, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = read.Close(), write.Close() }()
	l.Stdin = read
	_, _ = io.WriteString(write, "the start\n")
	l.start().awaitFile("got", "the start", 1)
	for _, pid := range l.processes() {
		if line, _ := os.ReadFile(fmt.Sprint("/proc/", pid, "/cmdline")); strings.Contains(string(line), "--internal-input") {
			l.signal(pid, syscall.SIGKILL)
		}
	}
	l.exits(1).prints("").says("the job's standard input is incomplete")
}

func TestAJobEndsWhenAnotherTakesItsDirectorysName(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l := prepareJob(t, "-np", "2", program(t, "probe"), "until", "go").start()
	l.ready(2)
	if err := os.Rename(filepath.Join(l.Dir, "job"), filepath.Join(l.Dir, "moved")); err != nil {
		t.Fatal(err)
	}
	// The old job's hosts must not take this one's files for theirs.
	next := l.beside("--job-dir", "job", "--report", "job/own.json", "-np", "1", program(t, "probe"), "until", "go").start()
	next.ready(1)
	l.ends(1).mentions("cannot follow the job").awaitNothingLeft()
	next.release().exits(0).says()
}

func TestAJoinIsRefusedByName(t *testing.T) {
	t.Parallel()
	l := prepareJob(t, "-np", "1", "./program")
	const script = "#!/bin/sh\necho ready 0 $$ >&2; until test -e go; do sleep 0.05; done\n"
	l.write("program", script, 0o777)
	l.start().ready(1)
	path := func(name string) string { return filepath.Join(l.Dir, name) }
	refused := func(name, content string, mode os.FileMode, pattern string) {
		t.Helper()
		if err := os.Rename(path(name), path("kept")); err != nil {
			t.Fatal(err)
		}
		l.write(name, content, mode)
		_ = os.Chmod(path(name), mode)
		l.beside("--join", "job").start().exits(2).says(pattern)
		if err := os.Rename(path("kept"), path(name)); err != nil {
			t.Fatal(err)
		}
	}
	spec := l.read("job/job.json")
	refused("program", script+"# another build\n", 0o777, "the program ./program differs from the one that the job began with")
	refused("job/key", "ftrun-key-1 "+strings.Repeat("ab", 32)+"\n", 0o600, "job/key holds a wrong key")
	refused("job/key", l.read("job/key"), 0o644, "other users can read the job's key")
	refused("job/job.json", strings.Replace(spec, `"release": "`, `"release": "v9 `, 1), 0o600, "the job runs another release of ftrun, v9 ")
	refused("job/job.json", strings.Replace(spec, `"version": 1`, `"version": 2`, 1), 0o600, "job.json has version 2")
	refused("job/job.json", spec[:len(spec)/2], 0o600, "job.json is damaged")
	refused("job/job.json", spec, 0o666, "other users can write to job/job.json")
	l.write("copy/job.json", spec, 0o600)
	l.beside("--join", "copy").start().exits(2).says("copy is not the job's own directory")
	l.beside("--stop", "copy").start().exits(2).says("copy is not the job's own directory")
	l.beside("--join", "job", "--encrypt").start().exits(2).says("--encrypt: the job was started without it")
	l.release().exits(0).says()
	for name, want := range map[string]os.FileMode{"job": 0o700, "job/key": 0o600, "job/job.json": 0o600} {
		if info, err := os.Stat(path(name)); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v", name, info, err)
		}
	}
}

func TestBadUsageOfAJobDirectory(t *testing.T) {
	t.Parallel()
	for line, pattern := range map[string]string{
		"--detach true":                              "--detach needs --job-dir",
		"--respawn true":                             "--respawn needs --job-dir",
		"--job-dir job --respawn 3 true":             "a limit for --respawn is written --respawn=3",
		"--job-dir job --respawn=x true":             "--respawn takes the number of times",
		"--job-dir= true":                            "--job-dir is empty",
		"--job-dir --detach true":                    "--job-dir takes a directory",
		"--job-dir job":                              "no program to run",
		"--job-dir file true":                        "--job-dir: cannot use .*/file: not a directory",
		"--job-dir used true":                        "--job-dir: .*/used has a file key",
		"--job-dir job --report /dev/stdout true":    "with --job-dir, --report must name a file",
		"--job-dir job -np 2 --ports 5000-5001 true": "--ports 5000-5001 is too few",
		"--attach job":                               "job does not exist on this host",
		"--status used":                              "used holds no job",
		"--stop=":                                    "--stop is empty",
		"--attach job true":                          "--attach takes only the job's directory",
		"--attach job -np 2":                         "-np does not go with --attach",
		"--join job --stop job":                      "--stop does not go with --join",
		"--join job --timeout 5":                     "--timeout does not go with --join",
	} {
		l := prepare(t, strings.Fields(line)...)
		l.write("file", "", 0o666)
		l.write("used/key", "mine", 0o666)
		if l.start().exits(2).says(pattern); l.read("used/key") != "mine" {
			l.fatalf("a user's file has changed")
		}
	}
	// A job that never ran leaves the directory free for the mended command.
	l := prepareJob(t, "./absent").start().exits(127).says("cannot run ./absent")
	l.beside("--job-dir", "job", "-np", "1", "echo", "mended").start().exits(0).prints("mended\n")
}

// testdata/job-v1 is the directory of a farm that a second host finished.
func TestADirectoryOfVersion1IsStillShown(t *testing.T) {
	t.Parallel()
	l := prepare(t, "--attach", "job")
	if err := os.CopyFS(filepath.Join(l.Dir, "job"), os.DirFS("testdata/job-v1")); err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"job", "job/job.json"} {
		_ = os.Chmod(filepath.Join(l.Dir, name), 0o700)
	}
	l.start().exits(1).prints("one\ntwo\n").says("host b has taken over", "going on with 1 done", `line 3 \(exit 9\) failed`, "rank 0 on b failed")
	want := `{"version":1,"state":"ended","command":["ftfarm"],"status":1,"hosts":[]}` + "\n"
	l.beside("--status", "job", "--log-format", "json").start().exits(0).prints(want)
}
