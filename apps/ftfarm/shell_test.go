package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func needBash(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
}

func TestCommandsDoWhatBashWould(t *testing.T) {
	needBash(t)
	d := newWorkDir(t,
		`source ./settings; echo "rate=$RATE"`,
		"[[ 1 == 1 ]] && echo yes || echo no",
		"echo seed{1..3}",
		"sh -c 'sleep 0.1; echo both >&2' &> both; cat both",
		"if [ -e absent ]; then", "echo guarded", "fi",
		"cat <<END", "# kept", "END",
		"echo one \\", "  line",
		"greet you; true",
		"./script; true",
		"(sleep 0.1; echo late) &")
	d.write("settings", "RATE=5")
	d.write("startup", "GREETING=hello")
	d.write("script", "#!/usr/bin/env bash\ngreet \"it's\"; bash -c 'greet again'; echo $BASH_ENV")
	const setUp = `chmod +x script; SHELL=bash BASH_ENV=startup bash -c 'greet() { echo "$GREETING '\''$1'\''"; }; export -f greet; `
	want := d.run(setUp+"bash commands; sleep 0.2'", 0).Stdout
	if !strings.Contains(want, "hello 'again'") {
		t.Fatalf("bash itself printed %q", want)
	}
	d.wantStdout(d.run(setUp+"ftrun -np 2 ftfarm -k commands'", 0), want)
}

func TestPlainLinesStayWithSh(t *testing.T) {
	needBash(t)
	const line = `echo 'a\tb' $0`
	d := newWorkDir(t, line, "[[ a ]]")
	d.write("line", line)
	d.wantStdout(d.run("SHELL=bash ftfarm commands", 0), d.run(`sh -c "$(cat line)"`, 0).Stdout)
	d.wantStdout(d.run("ftfarm --shell bash commands", 0), `a\tb bash`+"\n")
	d.write("commands", "#!/usr/bin/env -S bash -e\nfalse; echo on\n-x")
	d.wantStdout(d.run("ftfarm commands", 1, "line 2 (false; echo on) failed", "line 3 (-x) failed: exit status 127"), "")
}

func TestABadFileRunsNothing(t *testing.T) {
	d := newWorkDir(t, "touch ran", "if true; then")
	d.run("ftrun -np 2 ftfarm --log log commands; status=$?; test -e ran -o -e log || exit $status", usageStatus, "commands: line 2: ")
	d.write("commands", "cd /\ntrue")
	d.run("ftrun -np 2 ftfarm commands", 0, `commands: line 1, "cd /", has no effect`)
}

func TestControlCharactersAreNeverPrinted(t *testing.T) {
	const name = "a\x1b[2J\u009b\x9b"
	d := newWorkDir(t, "X='"+name+"'", "false '"+name+"'")
	d.write(name, d.read("commands"))
	d.write(name+"empty", "")
	d.write(name+"bad", "echo '"+name)
	var all string
	for _, farm := range []string{"ftfarm", "ftrun -np 2 ftfarm", "ftrun -np 1 --log-format json ftfarm"} {
		for args, status := range map[string]int{
			"@": 1, "--dry-run @": 0, "@empty": 0, "@bad": usageStatus, "@absent": usageStatus, "-@": usageStatus, "--results @/x @": usageStatus,
			"--log @ @": 1, "--log @log @": 1, "--log /dev/stdout @ | cat": 0,
		} {
			result := d.run(farm+" "+strings.ReplaceAll(args, "@", "'"+name+"'"), status)
			if all += result.Stdout + result.Stderr; strings.Contains(all, "\x1b") || strings.Contains(all, "\x9b") {
				t.Fatalf("%s %s printed %q", farm, args, result)
			}
		}
	}
	if !strings.Contains(all, `a\x1b[2J\u009b\x9b`) {
		t.Error(all)
	}
}

func TestEachCommandKnowsItsSlot(t *testing.T) {
	d := newWorkDir(t, numbered(3, "touch %d; "+until("test -e 0 -a -e 1 -a -e 2")+"echo $PARALLEL_JOBSLOT $SLOT")...)
	d.wantStdout(d.run("PARALLEL_JOBSLOT=9 ftrun -np 3 ftfarm --process-slot-var SLOT commands | sort", 0), "1 0\n2 1\n3 2\n")
}

func TestEachCommandGetsItsShareOnRequest(t *testing.T) {
	d := newWorkDir(t, numbered(2, "touch %d; "+until("test -e 0 -a -e 1")+"echo $CUDA_VISIBLE_DEVICES $OMP_NUM_THREADS $FTRUN_CPUS")...)
	d.write("nvidia-smi", "#!/bin/sh\nprintf '%s\\n' 0 1 2 3\n")
	const ftrun = "chmod +x nvidia-smi; unset CUDA_VISIBLE_DEVICES ROCR_VISIBLE_DEVICES; PATH=$PWD:$PATH; OMP_NUM_THREADS=999 ftrun -np "
	shares := d.run(ftrun+"2 --split-cores --split-gpus ftfarm commands | sort", 0).Stdout
	for i, want := range []string{"0,1", "2,3"} {
		var gpus, cpus string
		var threads int
		if _, err := fmt.Sscan(strings.Split(shares, "\n")[i], &gpus, &threads, &cpus); err != nil || gpus != want || threads < 1 || threads > 1+strings.Count(cpus, ",") {
			t.Errorf("got %q: %v", shares, err)
		}
	}
	d.run(ftrun+"5 --split-gpus ftfarm commands", 2, "5 ranks need a GPU each", "use -ppn 4")
	d.write("nvidia-smi", "#!/bin/sh\necho No devices were found; exit 6\n")
	d.run(ftrun+"1 --split-gpus ftfarm commands", 2, "No devices were found", "list them in one of CUDA_VISIBLE_DEVICES")
}

func TestResultsAreLiveAndSurviveEdits(t *testing.T) {
	const twice = "echo >>runs; wc -l <runs"
	d := newWorkDir(t, "echo live; echo aside >&2; echo again >/dev/stderr; "+until("grep -qx live out/*/stdout")+"false", twice, twice)
	const farm = "ftrun -np 1 ftfarm --results out --log log --resume commands"
	d.wantStdout(d.run(farm, 1), "")
	d.write("commands", twice+"\n../"+strings.Repeat("é", 200)+" 2>/dev/null; echo new\n"+twice+"\n"+twice)
	d.run(farm, 0, "resuming with 2 of 4")
	folders, _ := filepath.Glob(filepath.Join(d.dir, "out", "*"))
	var got []string
	for _, folder := range folders {
		folder = filepath.Join("out", filepath.Base(folder))
		got = append(got, strings.Fields(d.read(folder + "/command")[:3]+" "+d.read(folder+"/stdout")+d.read(folder+"/stderr"))...)
	}
	if want := "../ new ech live aside again ech 1 ech 2 ech 3"; strings.Join(got, " ") != want {
		t.Errorf("got %q in %q", got, folders)
	}
}

func TestOutputThatCannotBeStoredFailsItsCommand(t *testing.T) {
	d := newWorkDir(t, "seq 9999")
	d.run("ulimit -f 8; ftfarm --results out commands", 1, "file too large")
}

func TestOutputDirSaysThatItTakesNoCommandsOutput(t *testing.T) {
	d := newWorkDir(t, "echo a")
	d.wantStdout(d.run("ftrun -np 2 --output-dir out ftfarm commands", 0, "--output-dir does not take", "--results"), "a\n")
}

func TestHalting(t *testing.T) {
	d := newWorkDir(t, "trap 'echo stopped; exit 0' TERM; echo began; touch began; "+until("test -e go")+"echo ended", until("test -e began")+"false", "echo third")
	d.wantStdout(d.run("ftrun -np 2 ftfarm --halt now,fail=1 --log log commands", 1, "1 of 3 tasks failed, and the halt left 2 undone"), "began\nstopped\n")
	if log := d.log(); len(log) != 2 || log[1].Outcome != "halted" {
		t.Errorf("logged %+v", log)
	}
	d.wantStdout(d.run("rm began; ftrun -np 2 ftfarm --halt soon,fail=1 --log log --resume commands 2>errors & "+
		until("grep -q halting errors")+"touch go; wait $!", 1), "began\nended\n")
	d.wantStdout(d.run("ftrun -np 1 ftfarm --halt now,success=1 commands", 0, "halting"), "began\nended\n")
	d.wantStdout(d.run("ftfarm --halt soon,done=2 commands", 1), "began\nended\n")
	d.run("ftfarm --halt soon,success=3 commands", 1)
}
