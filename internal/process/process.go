// Package process is what a rank does to the process that it owns: it finds the
// way to its agent, and lets the agent see why the Go runtime ends it. Ranks inside
// a test use none of it.
//
// It catches no signal, so a program's own handlers work as they do without ftrun.
package process

import (
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/ftrun/ftrun/internal/control"
)

// connected is set once the process has used its socket.
var connected atomic.Bool

// Foreign is set, before the rank joins, in a program that is in another language than Go.
var Foreign bool

// This comes before main, so that a program's own debug.SetCrashOutput prevails.
func init() {
	if inode, found := os.LookupEnv(control.EnvStderr); found {
		var stderr syscall.Stat_t
		if syscall.Fstat(syscall.Stderr, &stderr) != nil || strconv.FormatUint(stderr.Ino, 10) != inode {
			copyCrashOutput()
		}
	}
}

// copyCrashOutput is for a process whose standard error may not reach the agent. The
// runtime exits with status 2 after a panic and after kill -SEGV alike, and only
// what it prints tells the bug from the crash.
func copyCrashOutput() {
	conn, _ := askAgent(control.RequestCrashOutput)
	if conn == nil {
		return
	}
	defer func() { _ = conn.Close() }()
	if file, err := conn.File(); err == nil {
		_ = debug.SetCrashOutput(file, debug.CrashOptions{})
		// The agent reads only afterwards, so a long dump must not wait for it.
		_ = syscall.SetNonblock(int(file.Fd()), true)
		_ = file.Close()
	}
}

// Connect returns the socket to the agent, or nil for a program that is no rank of
// a job under ftrun.
func Connect() (net.Conn, error) {
	number, expected := os.LookupEnv(control.EnvDescriptor)
	if connected.Load() || (expected && connected.Swap(true)) {
		return nil, errors.New("a process under ftrun can call rank.Main or rank.Run only once")
	}
	// The rank's own children are no part of the job.
	_, _ = os.Unsetenv(control.EnvDescriptor), os.Unsetenv(control.EnvStderr)
	agent, marked := takeMark()
	// In plain sight of its agent, a second program with no variables may run alone. In a
	// container, every program has none.
	contained := marked && !expected && !slices.Contains(ancestors(), agent)
	if contained {
		number = strconv.Itoa(control.Descriptor)
	}
	conn, answered, err := reachAgent(number)
	switch {
	case conn != nil:
		if connected.Store(true); !expected {
			copyCrashOutput()
		}
	case err != nil:
	case (expected || contained) && answered:
		err = errors.New("another program has already joined as this rank, which can join only once")
	case answered:
	case expected || marked:
		err = fmt.Errorf("cannot reach ftrun on descriptor %s, which a wrapper must leave open", number)
	default:
		warnIfNotAlone()
	}
	return conn, err
}

// reachAgent uses the descriptor with that number if it is still open.
func reachAgent(number string) (conn net.Conn, answered bool, err error) {
	if fd, err := strconv.Atoi(number); err == nil && isSocketPair(fd) {
		file := os.NewFile(uintptr(fd), "ftrun")
		defer func() { _ = file.Close() }()
		conn, err = net.FileConn(file)
		return conn, true, err
	}
	socket, answered := askAgent(control.RequestJoin)
	if socket == nil {
		return nil, answered, nil
	}
	return socket, true, nil
}

// Kill ends this process as a crash does.
func Kill() {
	_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
	// The first process of a PID namespace is immune to its own signals.
	const statusSignal = 128
	os.Exit(statusSignal + int(syscall.SIGKILL))
}

// isSocketPair keeps a file of the program's own from being taken for the socket.
func isSocketPair(fd int) bool {
	address, err := syscall.Getsockname(fd)
	local, isLocal := address.(*syscall.SockaddrUnix)
	return err == nil && isLocal && (local.Name == "" || local.Name == "@")
}

// warnIfNotAlone does not refuse, since independent copies may be what was meant.
var warnIfNotAlone = sync.OnceFunc(func() {
	name := filepath.Base(os.Args[0])
	if isSocketPair(control.Descriptor) {
		fmt.Fprintf(os.Stderr, "%s: running alone, as a job of one rank; under ftrun, a wrapper must keep the variable %s\n", name, control.EnvDescriptor)
		return
	}
	for _, starter := range []struct{ name, size, index string }{
		{"mpirun", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"},
		{"srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"},
		{"mpiexec", "PMI_SIZE", "PMI_RANK"},
	} {
		if size, _ := strconv.Atoi(os.Getenv(starter.size)); size > 1 {
			if os.Getenv(starter.index) == "0" {
				fmt.Fprintf(os.Stderr, "%s: %s started %d separate jobs of one rank each; for one job, use ftrun -np %d in its place\n", name, starter.name, size, size)
			}
			return
		}
	}
})
