package main

import (
	"crypto/rand"
	"encoding/binary"
	"io"
	"os"
	"syscall"
	"time"
)

// guardArgument makes ftfarm the guard of a rank's commands.
const guardArgument = "--internal-guard"

// The guard's descriptors.
const livenessDescriptor, groupDescriptor = 3, 4

// noteBytes is the size of a group's number in the pipe.
const noteBytes = 4

// A processSet is the processes of a rank's present command: its process group, and
// any that have left that, as timeout and setsid do, but still bear the mark.
//
// The death of a rank takes only the rank's own group with it. So each rank has a
// guard, a process that sleeps until the rank is gone and then kills the set.
type processSet struct {
	// mark is a variable in the environment of every command of this rank.
	mark string
	// group is a pipe that holds the number of the command's group while it runs.
	group       *os.File
	groupWriter int
}

func newProcessSet() (*processSet, error) {
	p := &processSet{mark: "FTFARM_" + rand.Text() + "=1"}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	group, err := pipe()
	if err != nil {
		return nil, err
	}
	p.group, p.groupWriter = os.NewFile(uintptr(group[0]), "group"), group[1]
	// This process holds the write end of this pipe for as long as it lives.
	liveness, err := pipe()
	if err != nil {
		return nil, err
	}
	watched := os.NewFile(uintptr(liveness[0]), "liveness")
	defer func() { _ = watched.Close() }()
	// The guard starts by way of a shell that leaves at once. It is thus no child of
	// the rank, and a rank without children knows that a command has left nothing.
	starter, err := os.StartProcess(shellPath, []string{"sh", "-c", `"$@" &`, "sh", self, guardArgument, p.mark}, &os.ProcAttr{
		Env:   []string{"GOMAXPROCS=1"},
		Files: []*os.File{livenessDescriptor: watched, groupDescriptor: p.group},
		Sys:   &syscall.SysProcAttr{Setpgid: true},
	})
	if err != nil {
		return nil, err
	}
	_, err = starter.Wait()
	adoptOrphans()
	return p, err
}

// guard waits for the rank to end, and kills the command that was running, if any.
func guard(mark string) {
	_, _ = io.Copy(io.Discard, os.NewFile(livenessDescriptor, "liveness"))
	notes, _ := io.ReadAll(os.NewFile(groupDescriptor, "group"))
	if len(notes) == 0 {
		return
	}
	group := binary.NativeEndian.Uint32(notes[len(notes)-noteBytes:])
	p := processSet{mark: mark}
	// A process that is starting a program hides its mark for a moment.
	p.kill(int(group))
	time.Sleep(10 * killPause)
	p.kill(0)
}

// note tells the guard the command's group, or zero for one that is about to start.
func (p *processSet) note(group int) {
	_, _ = syscall.Write(p.groupWriter, binary.NativeEndian.AppendUint32(nil, uint32(group)))
}

// forget empties the pipe once the command has ended. It would block without a note.
func (p *processSet) forget() {
	var notes [2 * noteBytes]byte
	_, _ = p.group.Read(notes[:])
}

// end kills what a command has left, and reports whether there was any.
func (p *processSet) end(group int) (left bool) {
	left = !p.await(group, 0) && !p.await(group, exitGrace)
	if left {
		p.kill(group)
	}
	return left
}

const (
	killPause = 2 * time.Millisecond
	// exitGrace lets a process end that is about to, such as the reader of a pipe.
	exitGrace = 50 * time.Millisecond
)

// await reports whether the processes of a shell that has ended are gone in time.
func (p *processSet) await(group int, limit time.Duration) bool {
	for deadline := time.Now().Add(limit); reapOrphans() && p.signal(group, 0); time.Sleep(killPause) {
		if !time.Now().Before(deadline) {
			return false
		}
	}
	return true
}

// kill goes on until nothing is left, since a process may fork as it is found.
func (p *processSet) kill(group int) {
	const rounds = 500
	for round := 0; round < rounds && p.signal(group, syscall.SIGKILL); round++ {
		time.Sleep(killPause)
		reapOrphans()
	}
}

// signal reaches the set, and reports whether it has any member. A group of zero is none.
func (p *processSet) signal(group int, signal syscall.Signal) (found bool) {
	found = group != 0 && syscall.Kill(-group, signal) == nil
	for _, pid := range marked(p.mark) {
		if its, err := syscall.Getpgid(pid); err == nil && its != group && syscall.Kill(pid, signal) == nil {
			found = true
		}
	}
	return found
}
