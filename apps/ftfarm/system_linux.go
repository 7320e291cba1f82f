package main

import (
	"bytes"
	"errors"
	"fmt"
	"math/bits"
	"os"
	"regexp"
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

// members lists the processes that have the mark in their environment, were adopted, or
// are in the group. A group of zero is none.
func members(mark string, group int) (pids []int) {
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			env, _ := os.ReadFile("/proc/" + entry.Name() + "/environ")
			if its, _ := syscall.Getpgid(pid); group != 0 && its == group || bytes.Contains(env, []byte(mark)) || adopting && hasChild(unix.P_PID, pid) {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

var signalMasks = regexp.MustCompile(`(?m)^Sig(?:Blk|Cgt):\s*([0-9a-f]+)$`)

// warn sends a signal to those processes that catch it, or block it to wait for it. It would
// kill the others, such as the shell that waits for the program, or a filter of its output.
func (p processSet) warn(signal syscall.Signal) {
	for _, pid := range members(p.mark, p.group) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		var handled uint64
		for _, field := range signalMasks.FindAllSubmatch(status, -1) {
			mask, _ := strconv.ParseUint(string(field[1]), 16, 64)
			// Shells block all signals for a moment, as they fork and wait.
			if allBlocked := bytes.HasPrefix(field[0], []byte("SigBlk")) && bits.OnesCount64(mask) > 48; !allBlocked {
				handled |= mask
			}
		}
		if handled>>(signal-1)&1 == 1 {
			_ = syscall.Kill(pid, signal)
		}
	}
}

// memoryFile returns the path of a file that holds the text, and vanishes with this process.
func memoryFile(text string) (path string, err error) {
	// This process has another number in /proc if that belongs to another PID namespace.
	self, err := os.Readlink("/proc/self")
	if err != nil {
		return "", err
	}
	fd, err := unix.MemfdCreate("functions", unix.MFD_CLOEXEC)
	if err == nil {
		_, err = syscall.Write(fd, []byte(text))
	}
	return fmt.Sprintf("/proc/%s/fd/%d", self, fd), err
}
