package proc

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Self returns a path that runs this program.
func Self() (string, error) { return os.Executable() }

// AdoptOrphans does nothing: launchd adopts them.
func AdoptOrphans() {}

// Dependent returns the attributes of a child that leads a process group. No
// signal tells it of this process's death.
func Dependent(syscall.Signal) *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }

// KillOnExit does nothing.
func KillOnExit(int) (killNow func()) { return func() {} }

// Pipe returns a blocking pipe that no child inherits by accident.
func Pipe() (read, write int, err error) {
	return closeOnExec(func() (ends [2]int, err error) {
		err = unix.Pipe(ends[:])
		return ends, err
	})
}

// SocketPair returns two blocking sockets that no child inherits by accident.
func SocketPair() (one, other int, err error) {
	return closeOnExec(func() ([2]int, error) { return unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0) })
}

func closeOnExec(open func() ([2]int, error)) (one, other int, err error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	ends, err := open()
	if err == nil {
		unix.CloseOnExec(ends[0])
		unix.CloseOnExec(ends[1])
	}
	return ends[0], ends[1], err
}

// RecordSenders does nothing.
func RecordSenders(uintptr) {}

// Sender is zero. Without PID namespaces, a process can give its own ID.
func Sender(int) (pid int, err error) { return 0, nil }

const uptimeClock = unix.CLOCK_MONOTONIC

// Stream is nil: another process's descriptors are out of reach.
func Stream(int, int) os.FileInfo { return nil }

// StartedWith reports false.
func StartedWith(int, string) bool { return false }

func openHandle(int) *os.File { return nil }

func signalHandle(uintptr, syscall.Signal) {}

// ExitStatus never knows how another parent's child ended.
func (*Handle) ExitStatus() (status syscall.WaitStatus, known bool) { return 0, false }

// NamespaceInit is zero: there are no PID namespaces.
func NamespaceInit(int, int) int { return 0 }

// Maps is nil: another process's memory is out of reach.
func Maps(int) []byte { return nil }

// Ignores reports whether a process would lose a signal.
func Ignores(pid int, signal syscall.Signal) bool {
	process, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	return err == nil && process.Proc.P_sigignore&(1<<(signal-1)) != 0
}

// Inspect returns the process, if it exists.
func Inspect(pid int) (Info, bool) {
	process, err := unix.SysctlKinfoProc("kern.proc.pid", pid)
	if err != nil {
		return Info{}, false
	}
	const stopped, zombie = 4, 5 // SSTOP and SZOMB
	const traced = 0x800         // P_TRACED
	return Info{
		PID:     int(process.Proc.P_pid),
		Parent:  int(process.Eproc.Ppid),
		Name:    unix.ByteSliceToString(process.Proc.P_comm[:]),
		Stopped: process.Proc.P_stat == stopped && process.Proc.P_flag&traced == 0,
		Held:    process.Proc.P_stat == stopped && process.Proc.P_flag&traced != 0,
		Zombie:  process.Proc.P_stat == zombie,
	}, true
}

// Runnable reports false: the states of threads are out of reach without cgo.
func Runnable(int) bool { return false }

func allIDs() []int {
	processes, _ := unix.SysctlKinfoProcSlice("kern.proc.all")
	pids := make([]int, len(processes))
	for i := range processes {
		pids[i] = int(processes[i].Proc.P_pid)
	}
	return pids
}
