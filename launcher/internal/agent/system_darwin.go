package agent

import "errors"

func allowedCores() [][]int { return numberedCores() }

func forkOn([]int, func() (int, error)) (int, error) {
	return 0, errors.New("macOS cannot bind a process to cores: leave out --bind-to core")
}
