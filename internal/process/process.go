// Package process is what a rank does to the process that it owns: it finds the
// way to its agent, and sets up signals. Ranks inside a test use none of it.
package process

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/control"
)

// inherited is set once the process has used its socket.
var inherited atomic.Bool

// Connect returns the socket to the agent, or nil for a program that was started
// without ftrun.
func Connect() (net.Conn, error) {
	number, found := os.LookupEnv(control.EnvDescriptor)
	if inherited.Load() || (found && inherited.Swap(true)) {
		return nil, errors.New("a process under ftrun can call rank.Main or rank.Run only once")
	}
	if !found {
		return nil, nil
	}
	// The rank's own children are no part of the job.
	_ = os.Unsetenv(control.EnvDescriptor)
	conn, err := openDescriptor(number)
	if err != nil {
		return nil, fmt.Errorf("cannot reach ftrun on descriptor %s, which a wrapper must leave open: %w", number, err)
	}
	return conn, nil
}

func openDescriptor(number string) (net.Conn, error) {
	fd, err := strconv.ParseUint(number, 10, 31)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "ftrun")
	defer func() { _ = file.Close() }()
	return net.FileConn(file)
}
