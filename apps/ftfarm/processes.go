package main

import (
	"syscall"
	"time"
)

const killPause = 2 * time.Millisecond

// A processSet is the processes of a command: its process group, and any that have left
// that, as timeout and setsid do, but still bear the mark.
type processSet struct {
	// mark is a variable in the environment of every command of this rank.
	mark string
	// group is zero if there is none.
	group int
}

// remain reports whether a shell that has ended has left any.
func (p processSet) remain() bool { return reapOrphans() && p.signal(0) }

// kill goes on until nothing is left, since a process may fork as it is found.
func (p processSet) kill() {
	const rounds = 500
	for round := 0; round < rounds && p.signal(syscall.SIGKILL); round++ {
		time.Sleep(killPause)
		reapOrphans()
	}
}

// signal reaches the set, and reports whether it has any member.
func (p processSet) signal(signal syscall.Signal) (found bool) {
	found = p.group != 0 && syscall.Kill(-p.group, signal) == nil
	for _, pid := range members(p.mark, 0) {
		if its, err := syscall.Getpgid(pid); err == nil && its != p.group && syscall.Kill(pid, signal) == nil {
			found = true
		}
	}
	return found
}

// ask sends a signal that asks the set to end. A stopped process acts on it only once it runs.
func (p processSet) ask(signal syscall.Signal) {
	p.signal(signal)
	p.signal(syscall.SIGCONT)
}
