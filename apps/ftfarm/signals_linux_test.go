package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// worker notes the signals that it gets. On TERM or INT it waits until the test lets it save,
// and then claims success.
const worker = `
for s in USR1 USR2 XCPU; do trap "echo $s >>got" $s; done
for s in TERM INT; do trap "echo $s >>got; stop=1" $s; done
echo before; touch began
until [ "$stop" -o -e done ]; do sleep 0.02; done 2>/dev/null
until [ -e save -o -e done ]; do sleep 0.02; done 2>/dev/null
echo after
`

// below is a shell function that lists a process and its descendants.
const below = `below() { echo $1; for c in $(cat /proc/$1/task/*/children 2>/dev/null); do below $c; done; }; `

func TestAStopGivesCommandsTheGraceAndNoSuccess(t *testing.T) {
	const farm = "ftrun -np 2 --grace 1m ftfarm"
	for name, c := range map[string]struct{ farm, signal string }{
		"to ftrun":         {farm, "kill $!"},
		"in order":         {farm + " -k", "kill $!"},
		"to every process": {farm, "kill $(below $!)"},
		"without ftrun":    {"ftfarm", "kill $!"},
	} {
		t.Run(name, func(t *testing.T) {
			// The line's own shell dies of the signal, and leaves the worker behind.
			d := newWorkDir(t, "sh worker; true")
			d.write("worker", worker)
			result := d.run(below+c.farm+" --log log commands & "+until("test -e began")+c.signal+" 2>/dev/null; "+
				until("test -e got")+"sleep 0.6; touch save; wait $!", 143)
			if d.wantStdout(result, "before\nafter\n"); d.read("got") != "TERM\n" || d.read("log") != "" {
				t.Errorf("got %q, and logged %q", d.read("got"), d.read("log"))
			}
		})
	}
}

func TestACommandThatCatchesLSFsInterruptHasNotSucceeded(t *testing.T) {
	if _, err := exec.LookPath("perl"); err != nil {
		t.Skip("only a program can catch a signal that it was started to ignore, and there is no perl")
	}
	d := newWorkDir(t, `exec perl -e '$SIG{INT} = sub { select(undef, undef, undef, 0.1); print "saved\n"; exit 0 }; open(F, ">began"); sleep 999'`, "touch second")
	result := d.run(below+"LSB_JOBID=1 LSB_MCPU_HOSTS='localhost 1' perl -e '$SIG{INT} = DEFAULT; exec @ARGV' ftrun -np 1 ftfarm --log log commands & "+
		until("test -e began")+"kill -INT $(below $!); wait $!; status=$?; ls; exit $status", 130)
	if d.wantStdout(result, "saved\nbegan\ncommands\nlog\n"); d.read("log") != "" {
		t.Error(d.read("log"))
	}
}

func TestOutputOutlivesTheGrace(t *testing.T) {
	testjob.SkipSlow(t)
	d := newWorkDir(t, "sh worker", "echo ended", "touch third; sleep 999")
	d.write("worker", worker)
	d.wantStdout(d.run("ftrun -np 2 --grace 2s ftfarm -k commands & "+until("test -e began -a -e third")+"kill $!; wait $!", 143, "killing rank"), "before\nended\n")
}

func TestACommandRunsElsewhereIfOnlyItsRankIsStopped(t *testing.T) {
	d := newWorkDir(t, "test -e began && exec echo again; echo $PPID >rank; touch save; exec sh worker")
	d.write("worker", worker)
	d.wantStdout(d.run("ftrun -np 2 ftfarm commands & "+until("test -e began")+"kill $(cat rank); wait $!", 0, "crashed"), "again\n")
	if d.read("got") != "TERM\n" {
		t.Error(d.read("got"))
	}
}

func TestWarningsReachOnlyThoseWhoCatchThem(t *testing.T) {
	d := newWorkDir(t, "sh worker | cat; echo end")
	d.write("worker", worker)
	result := d.run("ftrun -np 2 ftfarm commands & "+until("test -e began")+"kill -USR1 $!; "+until("grep -qs USR1 got")+
		"kill -USR2 $!; "+until("grep -q USR2 got")+"kill -XCPU $!; "+until("grep -q XCPU got")+"touch done; wait $!", 0)
	if d.wantStdout(result, "before\nafter\nend\n"); d.read("got") != "USR1\nUSR2\nXCPU\n" {
		t.Error(d.read("got"))
	}
}

func TestTheGuardOutlivesSignalsToEveryProcess(t *testing.T) {
	d := newWorkDir(t, "trap '' USR1 USR2; echo $PPID >rank; setsid sleep 999 & echo $! >child; wait")
	d.run(below+"ftrun -np 1 sh -c 'ftfarm commands; "+until("! kill -0 $(cat child) 2>/dev/null")+"touch gone' & "+until("test -s child")+
		"guard=$(for p in $(below $!); do grep -qs 'got=1' /proc/$p/cmdline && echo $p; done); for s in USR1 USR2 INT TERM HUP; do kill -$s $guard || exit 9; done; "+
		"kill -9 $(cat rank); wait $!; test -e gone", 0)
}

func TestAPauseIsNoTimeout(t *testing.T) {
	testjob.SkipSlow(t)
	d := newWorkDir(t, "echo $PPID >rank; "+until("test -e go")+"true")
	d.run("ftrun -np 1 ftfarm --timeout 4 commands & "+until("test -s rank")+"kill -STOP $(cat rank); sleep 4.5; kill -CONT $(cat rank); sleep 0.2; touch go; wait $!", 0)
}

func TestTheStatusDumpNamesTheRunningCommands(t *testing.T) {
	d := newWorkDir(t, "true", "touch began; "+until("test -e go")+"true")
	d.run("ftrun -np 1 ftfarm commands 2>dump & "+until("test -e began")+"until grep -q 'been running' dump; do kill -QUIT $!; sleep 0.1; done; touch go; wait $!", 0)
	if dump := d.read("dump"); !strings.Contains(dump, "has been running line 2 (touch began;") || strings.Contains(dump, "line 1") {
		t.Error(dump)
	}
}
