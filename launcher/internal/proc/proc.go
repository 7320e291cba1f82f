// Package proc holds what the launcher needs to know about processes, beyond
// package os. Linux has all of it. On macOS orphans are out of reach, and each
// function says what it does instead.
package proc

import (
	"errors"
	"fmt"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Info is a process at one moment.
type Info struct {
	PID, Parent int
	Name        string
	// Stopped is true after a stop signal, and Held while a debugger holds the process.
	Stopped, Held bool
	Zombie        bool
	// CPU is the processor time used, or zero if unknown.
	CPU time.Duration
}

// Alive reports whether the process exists and can still run.
func Alive(pid int) bool {
	info, ok := Inspect(pid)
	return ok && !info.Zombie
}

// Descends reports whether ancestor is above pid in the process tree.
func Descends(pid, ancestor int) bool { return Branch(pid, ancestor) != 0 }

// Branch returns the child of ancestor that is pid or is above it, or zero if none is.
func Branch(pid, ancestor int) int {
	// A reused ID could make a cycle of parents.
	const deepest = 256
	for range deepest {
		info, ok := Inspect(pid)
		if !ok || info.Parent <= 1 {
			return 0
		}
		if info.Parent == ancestor {
			return pid
		}
		pid = info.Parent
	}
	return 0
}

// A Tree holds every process, under its parent's ID.
type Tree map[int][]Info

// Snapshot returns the current process tree.
func Snapshot() Tree {
	tree := Tree{}
	for _, pid := range allIDs() {
		if info, ok := Inspect(pid); ok {
			tree[info.Parent] = append(tree[info.Parent], info)
		}
	}
	return tree
}

// Below returns the descendants of pid, parents first.
func (t Tree) Below(pid int) []Info {
	below := []Info{{PID: pid}}
	for i := 0; i < len(below); i++ {
		for _, child := range t[below[i].PID] {
			// A snapshot is not atomic, so a reused ID could make a cycle. Each process
			// has one parent in it, so that cycle would lead back to pid.
			if child.PID != pid {
				below = append(below, child)
			}
		}
	}
	return below[1:]
}

// Groups returns the members of every process group. It costs far less than a Snapshot.
func Groups() map[int][]int {
	groups := map[int][]int{}
	for _, pid := range allIDs() {
		if group, err := syscall.Getpgid(pid); err == nil {
			groups[group] = append(groups[group], pid)
		}
	}
	return groups
}

// Reap collects the children that have ended, without waiting, and reports
// whether any others remain.
func Reap(ended func(pid int, status syscall.WaitStatus)) (remain bool) {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case err != nil:
			return false
		case pid == 0:
			return true
		default:
			ended(pid, status)
		}
	}
}

// Sweep kills and reaps every descendant of this process. It returns false if
// some outlast the limit, as a process stuck in the kernel can.
func Sweep(limit time.Duration) bool {
	deadline := time.Now().Add(limit)
	for pause := time.Millisecond; Reap(func(int, syscall.WaitStatus) {}); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
		for _, info := range Snapshot().Below(syscall.Getpid()) {
			_ = syscall.Kill(info.PID, syscall.SIGKILL)
		}
		time.Sleep(pause)
	}
	return true
}

// Uptime is a monotonic clock that keeps counting while the machine sleeps.
func Uptime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(uptimeClock, &now)
	return time.Duration(now.Nano())
}

// RaiseFileLimit makes room for need descriptors, and returns the limit.
func RaiseFileLimit(need uint64) (uint64, error) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		return 0, err
	}
	// The Go runtime has already raised the soft limit as far as the hard one.
	if limit.Cur >= need {
		return limit.Cur, nil
	}
	if syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: need, Max: max(need, limit.Max)}) != nil {
		return 0, fmt.Errorf("the job needs %d open files but the limit is %d: raise it with ulimit -n %d", need, limit.Max, need)
	}
	return need, nil
}

// Demote makes a process group nicer than this process, by that many steps.
func Demote(group, steps int) {
	nice, err := syscall.Getpriority(syscall.PRIO_PROCESS, 0)
	if runtime.GOOS == "linux" {
		// The system call avoids negative numbers.
		nice = 20 - nice
	}
	if err == nil {
		_ = syscall.Setpriority(syscall.PRIO_PGRP, group, nice+steps)
	}
}
