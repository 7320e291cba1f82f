package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
)

// guardArgument makes ftfarm kill the command of a rank that has died.
const guardArgument = "--internal-guard"

// A guard is a shell that sleeps beside its rank, in a process group of its own.
//
// The death of a rank takes only the rank's own group with it, so the guard then kills the
// command that was running. It also reports the signals that it gets. Those were sent to
// every process, and the command needs no second one from its rank.
type guard struct {
	// notes is a pipe with a line of 0 for a command that is about to start, and then one
	// with its process group.
	notes      *os.File
	noteWriter int

	mu sync.Mutex
	// signalled holds when the guard last reported each signal.
	signalled map[string]time.Time
}

// guardScript reads its rank's end from descriptor 3, and the notes from 4. It kills its
// own parent, so that it is no child of the rank: a rank without children knows that a
// command has left nothing. With "&" in place of that, dash could not catch SIGINT.
const guardScript = `(
	for s in INT TERM USR1 USR2 HUP QUIT XCPU; do trap "got=1; echo SIG$s" $s; done
	trap '' PIPE
	kill -9 $$
	while got=; read -r line <&3 || [ "$got" ]; do :; done
	read -r line <&4 && exec "$program" ` + guardArgument + ` "$mark" <&4
); :`

// startGuard calls interrupted whenever the guard gets SIGINT.
func startGuard(mark string, interrupted func()) (*guard, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// This process holds the write end of liveness for as long as it lives.
	var liveness, notes [2]int
	for _, ends := range []*[2]int{&liveness, &notes} {
		if *ends, err = pipe(); err != nil {
			return nil, err
		}
	}
	g := &guard{notes: os.NewFile(uintptr(notes[0]), "notes"), noteWriter: notes[1], signalled: map[string]time.Time{}}
	watched := os.NewFile(uintptr(liveness[0]), "liveness")
	defer func() { _ = watched.Close() }()
	reports, reporter, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer func() { _ = reporter.Close() }()
	// Its arguments do not name ftfarm, so "pkill -f ftfarm" does not pass for a signal to all.
	// With the mark in lower case, it does not count among the command's processes.
	starter, err := os.StartProcess(cmdfile.DefaultShell, []string{"sh", "-c", guardScript}, &os.ProcAttr{
		Env:   []string{"GOMAXPROCS=1", "program=" + self, "mark=" + strings.ToLower(mark)},
		Files: []*os.File{1: reporter, 3: watched, 4: g.notes},
		Sys:   &syscall.SysProcAttr{Setpgid: true},
	})
	if err != nil {
		return nil, err
	}
	go g.listen(reports, interrupted)
	_, err = starter.Wait()
	return g, err
}

func (g *guard) listen(reports io.Reader, interrupted func()) {
	for lines := bufio.NewScanner(reports); lines.Scan(); {
		if lines.Text() == "SIGINT" {
			interrupted()
		}
		g.mu.Lock()
		g.signalled[lines.Text()] = time.Now()
		g.mu.Unlock()
	}
}

// signalSpread is how far apart the processes of a host may get a signal that is sent to all.
const signalSpread = 200 * time.Millisecond

// got reports whether the guard has got a signal too, which this process has just got.
func (g *guard) got(signal syscall.Signal) bool {
	for began := time.Now(); ; time.Sleep(signalSpread / 20) {
		g.mu.Lock()
		at := g.signalled[unix.SignalName(signal)]
		delete(g.signalled, unix.SignalName(signal))
		g.mu.Unlock()
		if got := began.Sub(at) < 5*signalSpread; got || time.Since(began) > signalSpread {
			return got
		}
	}
}

// note tells the guard the command's group, or zero for one that is about to start.
func (g *guard) note(group int) { _, _ = syscall.Write(g.noteWriter, fmt.Appendln(nil, group)) }

// forget empties the pipe once the command has ended. It would block without a note.
func (g *guard) forget() {
	var notes [32]byte
	_, _ = g.notes.Read(notes[:])
}

// killOrphans is what the guard becomes if its rank has died in a command.
func killOrphans(mark string) {
	note, _ := io.ReadAll(os.Stdin)
	group, _ := strconv.Atoi(strings.TrimSpace(string(note)))
	p := processSet{mark: strings.ToUpper(mark), group: group}
	p.kill()
	// A process that is starting a program hides its mark for a moment.
	time.Sleep(10 * killPause)
	p.group = 0
	p.kill()
}
