package testhosts

import (
	"errors"
	"syscall"
)

var errNotLinux = errors.New("test hosts need Linux")

// Lacking says what this machine plainly lacks to make test hosts.
func Lacking() error { return errNotLinux }

// Attributes are those with which a Command must be started.
func Attributes() *syscall.SysProcAttr { return nil }

func (Cluster) run([]string) error { return errNotLinux }

func login(int, string) error { return errNotLinux }
