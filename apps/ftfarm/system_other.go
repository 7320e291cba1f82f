//go:build !linux

package main

import (
	"errors"
	"syscall"
)

// pipe need not be atomic, since one goroutine at a time starts processes.
func pipe() (ends [2]int, err error) {
	if err = syscall.Pipe(ends[:]); err == nil {
		syscall.CloseOnExec(ends[0])
		syscall.CloseOnExec(ends[1])
	}
	return ends, err
}

func ownGroup() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// Here a command's processes are known by their group alone.

func adoptOrphans()             {}
func reapOrphans() bool         { return true }
func members(string, int) []int { return nil }

func (p processSet) warn(signal syscall.Signal) { p.signal(signal) }

// memoryFile is not needed on macOS, whose sh is bash.
func memoryFile(string) (string, error) { return "", errors.ErrUnsupported }
