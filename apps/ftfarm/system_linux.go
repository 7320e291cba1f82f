package main

import (
	"bytes"
	"errors"
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

func pipe() (ends [2]int, err error) {
	err = syscall.Pipe2(ends[:], syscall.O_CLOEXEC)
	return ends, err
}

// ownGroup also has the shell die in the same instant as its rank.
func ownGroup() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
}

// adopting says that this process's children are just what its commands have left.
var adopting bool

// adoptOrphans does nothing if a wrapper has passed on children of its own.
func adoptOrphans() {
	adopting = !hasChild(unix.P_ALL, 0) && unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == nil
}

func hasChild(kind, id int) bool {
	return unix.Waitid(kind, id, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == nil
}

// reapOrphans reports whether any may still live.
func reapOrphans() bool {
	for {
		if pid, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); pid <= 0 {
			return !adopting || !errors.Is(err, syscall.ECHILD)
		}
	}
}

// marked lists the processes that have the mark in their environment, or were adopted.
func marked(mark string) (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if env, _ := os.ReadFile("/proc/" + entry.Name() + "/environ"); bytes.Contains(env, []byte(mark)) || adopting && hasChild(unix.P_PID, pid) {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}
