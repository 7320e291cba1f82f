package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func (d workDir) copyStored(stored, name string) {
	d.t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", stored))
	if err != nil {
		d.t.Fatal(err)
	}
	d.write(name, string(data))
}

func TestAStoredLogResumes(t *testing.T) {
	d := newWorkDir(t, "echo a", "echo b", "echo c")
	d.copyStored("v1.log", "log")
	d.wantStdout(d.run("ftrun -np 2 ftfarm --log log --resume commands", 0, "torn record"), "c\n")
}

func TestStoredHeldTasksResume(t *testing.T) {
	for _, stored := range []string{"ordered-v1.log", "ordered-v2.log"} {
		t.Run(stored, func(t *testing.T) {
			d := newWorkDir(t, "echo a", until("test -e go")+"echo b", "test -e go || echo c; echo aside >&2")
			d.copyStored(stored, "log")
			d.copyStored(stored+".held", "log.held")
			d.write("go", "")
			const farm = "ftrun -np 2 ftfarm -k --log log --resume commands"
			d.wantStdout(d.run(farm, 0, "resuming with 2 of 3 done", "aside\n"), "b\nc\n")
			d.wantStdout(d.run(farm, 0, "resuming with 3 of 3 done"), "")
		})
	}
}

func TestALogIsNoOtherOutput(t *testing.T) {
	d := newWorkDir(t, "echo a")
	d.run("ftrun -np 1 ftfarm --log log commands", 0)
	logged := d.read("log")
	for _, flag := range []string{"--report", "--trace", "--pid-file"} {
		d.run("ftrun -np 1 "+flag+" log ftfarm --log log --resume commands", usageStatus, flag+" would replace log")
		d.run("rm -f new; ftrun -np 1 "+flag+" new ftfarm --log ./new commands", 1, "also the job's "+flag)
	}
	d.run("ftrun -np 1 --output-dir . ftfarm --log rank-0.stderr commands", 1, "--output-dir")
	d.run("ftrun -np 1 ftfarm --log log --resume commands >>log", 1, "standard output")
	d.run("ftfarm -k --log out commands >out.held", 1, "standard output")
	if d.read("log") != logged {
		t.Errorf("the log became %q", d.read("log"))
	}
}

func TestALogMayBeADeviceOrAPipe(t *testing.T) {
	d := newWorkDir(t, "true")
	d.run("ftrun -np 2 ftfarm -k --log /dev/null commands", 0)
	for _, line := range []string{
		"ftrun -np 2 ftfarm -k --log /dev/stdout commands | cat >log",
		"mkfifo pipe; cat pipe >log & ftrun -np 2 ftfarm --log pipe --resume commands && wait",
	} {
		if d.run(line, 0); len(d.log()) != 1 {
			t.Errorf("%s logged %q", line, d.read("log"))
		}
	}
}

func TestTheCureForADeadHostsLockWorks(t *testing.T) {
	testjob.SkipSlow(t)
	d := newWorkDir(t, "echo a")
	const name = "it's a log"
	const farm = `ftrun -np 1 ftfarm --log "` + name + `" --resume commands`
	d.run(farm, 0)
	file, err := os.Open(filepath.Join(d.dir, name))
	if err == nil {
		defer func() { _ = file.Close() }()
		err = syscall.Flock(int(file.Fd()), syscall.LOCK_EX)
	}
	if err != nil {
		t.Fatal(err)
	}
	_, cure, _ := strings.Cut(d.run(farm, 1, "a host that died").Stderr, "start again: ")
	d.wantStdout(d.run(cure+farm, 0, "resuming with 1 of 1"), "")
}

// The second command ends only when the launcher has written the log again.
func TestARemovedLogComesBack(t *testing.T) {
	d := newWorkDir(t, "true", until("test -s log")+"rm log; "+until("test -s log")+"true")
	if d.run("ftrun -np 1 ftfarm --log log commands", 0, "written again"); len(d.log()) != 2 {
		t.Error(d.read("log"))
	}
}

func TestResumingFollowsTheText(t *testing.T) {
	d := newWorkDir(t, "echo a", "ecoh b", "echo twice", "echo caf\xe9")
	const farm = "ftrun -np 2 ftfarm -k --log log --resume commands"
	d.wantStdout(d.run(farm+" --dry-run && test ! -e log", 0), "echo a\necoh b\necho twice\necho caf\\xe9\n")
	d.run(farm, 1)
	d.write("commands", "echo twice\necho caf\xe8\necho b\necho caf\xe9\necho a\necho twice\n")
	before := d.read("log")
	d.wantStdout(d.run(farm+" --dry-run", 0), "echo caf\\xe8\necho b\necho twice\n")
	if d.run("ftfarm --dry-run --log log commands && test ! -e log.old", 0); d.read("log") != before {
		t.Error("a dry run changed the log")
	}
	d.wantStdout(d.run(farm, 0, "resuming with 3 of 6"), "caf\xe8\nb\ntwice\n")
	d.wantStdout(d.run(farm, 0, "resuming with 6 of 6"), "")
}

func TestStoredLogsResumeAfterAnEdit(t *testing.T) {
	for _, stored := range []string{"ordered-v1.log", "ordered-v2.log"} {
		t.Run(stored, func(t *testing.T) {
			const held = "test -e go || echo c; echo aside >&2"
			d := newWorkDir(t, held, "echo new", "echo a", "echo a", held)
			d.copyStored(stored, "log")
			d.copyStored(stored+".held", "log.held")
			d.write("go", "")
			const farm = "ftrun -np 2 ftfarm -k --log log --resume commands"
			d.wantStdout(d.run(farm, 0, "resuming with 2 of 5 done"), "c\nnew\na\n")
			d.write("commands", "echo a\n"+d.read("commands"))
			d.wantStdout(d.run(farm, 0, "resuming with 5 of 6 done"), "a\n")
		})
	}
}

func TestStoredKeysMatchWhatJSONCannotHold(t *testing.T) {
	d := newWorkDir(t, "echo caf\xe8", "echo a", "echo a", "echo caf\xe9", "echo a")
	d.copyStored("keyed-v2.log", "log")
	d.wantStdout(d.run("ftrun -np 2 ftfarm -k --log log --resume commands", 0, "resuming with 3 of 5 done"), "caf\xe8\na\n")
}

func TestAnOldSuccessThatMayHaveBeenKilledGetsAWarning(t *testing.T) {
	d := newWorkDir(t, "echo a", "echo b &", "echo c &")
	d.copyStored("v1.log", "log")
	d.write("log", strings.Replace(d.read("log"), `"echo b"`, `"echo b &"`, 1))
	for range 2 {
		if said := d.run("ftrun -np 2 ftfarm --log log --resume commands", 0, "line 2 counts as done").Stderr; strings.Count(said, "counts as done") != 1 {
			t.Error(said)
		}
	}
}
