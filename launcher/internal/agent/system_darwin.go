package agent

import (
	"errors"
	"syscall"
)

// signalOfPlatform is the one signal that ends a Go program here and not everywhere.
const signalOfPlatform = syscall.SIGEMT

// openRendezvous does nothing: only Linux has abstract addresses.
func (*agent) openRendezvous() {}

func allowedCores() [][]int { return numberedCores() }

func forkOn([]int, func() (int, error)) (int, error) {
	return 0, errors.New("macOS cannot bind a process to cores: leave out --bind-to core")
}
