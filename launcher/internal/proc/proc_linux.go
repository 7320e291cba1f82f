package proc

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Self returns a path that runs this very program, even if its file has since
// been replaced.
func Self() (string, error) {
	path, err := os.Executable()
	if err != nil {
		return "", err
	}
	// The real path is preferred because it gives the process its name.
	const running = "/proc/self/exe"
	if onDisk, err := os.Stat(path); err == nil {
		if inUse, err := os.Stat(running); err != nil || os.SameFile(onDisk, inUse) {
			return path, nil
		}
	}
	return running, nil
}

// AdoptOrphans makes this process the parent of any descendant that loses its own.
func AdoptOrphans() { _ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

// Dependent returns the attributes of a child that leads a process group, and
// gets the signal when this process dies. The kernel ties that to the calling
// thread, and Go ends a thread only with a goroutine that is locked to it.
func Dependent(signal syscall.Signal) *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pdeathsig: signal}
}

// KillOnExit has the kernel kill a whole process group when this process dies,
// however it dies, or calls killNow. It holds both ends of a pipe, each set to send
// SIGKILL in place of SIGIO, so whichever closes first fires the other.
func KillOnExit(group int) (killNow func()) {
	read, write, err := Pipe()
	if err != nil {
		return func() {}
	}
	for _, end := range []int{read, write} {
		if _, err := unix.FcntlInt(uintptr(end), unix.F_SETSIG, int(unix.SIGKILL)); err == nil {
			_, _ = unix.FcntlInt(uintptr(end), unix.F_SETOWN, -group)
			_, _ = unix.FcntlInt(uintptr(end), unix.F_SETFL, unix.O_ASYNC)
		}
	}
	return func() { _, _ = unix.Close(read), unix.Close(write) }
}

// Pipe returns a blocking pipe that no child inherits by accident.
func Pipe() (read, write int, err error) {
	var ends [2]int
	err = unix.Pipe2(ends[:], unix.O_CLOEXEC)
	return ends[0], ends[1], err
}

// SocketPair returns two blocking sockets that no child inherits by accident.
func SocketPair() (one, other int, err error) {
	ends, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	return ends[0], ends[1], err
}

// RecordSenders prepares a Unix socket for [Sender].
func RecordSenders(socket uintptr) {
	_ = unix.SetsockoptInt(int(socket), unix.SOL_SOCKET, unix.SO_PASSCRED, 1)
}

// Sender returns the process that wrote a socket's next byte, by its ID in this process's
// PID namespace, or zero. It reads nothing.
func Sender(socket int) (pid int, err error) {
	ancillary := make([]byte, unix.CmsgSpace(unix.SizeofUcred))
	_, size, _, _, err := unix.Recvmsg(socket, make([]byte, 1), ancillary, unix.MSG_PEEK)
	if err != nil {
		return 0, err
	}
	messages, _ := unix.ParseSocketControlMessage(ancillary[:size])
	for _, message := range messages {
		if sender, err := unix.ParseUnixCredentials(&message); err == nil {
			pid = int(sender.Pid)
		}
	}
	return pid, nil
}

const uptimeClock = unix.CLOCK_BOOTTIME

// Stream describes the file behind a descriptor of a process, or is nil.
func Stream(pid, descriptor int) os.FileInfo {
	info, _ := os.Stat(fmt.Sprintf("/proc/%d/fd/%d", pid, descriptor))
	return info
}

// StartedWith reports whether a process had that variable when its program started.
func StartedWith(pid int, variable string) bool {
	env, _ := os.ReadFile(fmt.Sprintf("/proc/%d/environ", pid))
	return bytes.Contains(append([]byte{0}, env...), []byte("\x00"+variable+"="))
}

// NamespaceInit returns the first process of pid's PID namespace, if that is pid or lies
// between it and ancestor. Otherwise it returns zero.
func NamespaceInit(pid, ancestor int) int {
	const deepest = 64
	for depth := 0; depth < deepest && Descends(pid, ancestor); depth++ {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, rest, _ := bytes.Cut(status, []byte("\nNSpid:"))
		if ids, _, _ := bytes.Cut(rest, []byte("\n")); bytes.HasSuffix(ids, []byte("\t1")) {
			return pid
		}
		info, _ := Inspect(pid)
		pid = info.Parent
	}
	return 0
}

// Maps returns the list of a process's memory, with a line for each file that it has mapped.
func Maps(pid int) []byte {
	maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", pid))
	return maps
}

// Ignores reports whether a process would lose a signal, which must be a classic one.
func Ignores(pid int, signal syscall.Signal) bool {
	const ignored = 30
	_, fields := readStat("/proc/" + strconv.Itoa(pid))
	if len(fields) <= ignored {
		return false
	}
	mask, _ := strconv.ParseUint(string(fields[ignored]), 10, 64)
	return mask&(1<<(signal-1)) != 0
}

// Inspect returns the process, if it exists.
func Inspect(pid int) (Info, bool) {
	const (
		state, parent, userTicks, systemTicks = 0, 1, 11, 12
		tick                                  = time.Second / 100
	)
	name, fields := readStat("/proc/" + strconv.Itoa(pid))
	if fields == nil {
		return Info{}, false
	}
	number := func(field int) int {
		n, _ := strconv.Atoi(string(fields[field]))
		return n
	}
	return Info{
		PID:     pid,
		Parent:  number(parent),
		Name:    name,
		Held:    fields[state][0] == 't',
		Stopped: fields[state][0] == 'T',
		Zombie:  fields[state][0] == 'Z' || fields[state][0] == 'X',
		CPU:     time.Duration(number(userTicks)+number(systemTicks)) * tick,
	}, true
}

// Runnable reports whether a thread of the process has a core or waits for one.
func Runnable(pid int) bool {
	tasks := "/proc/" + strconv.Itoa(pid) + "/task/"
	for _, thread := range numbered(tasks) {
		if _, fields := readStat(tasks + strconv.Itoa(thread)); fields != nil && fields[0][0] == 'R' {
			return true
		}
	}
	return false
}

func allIDs() []int { return numbered("/proc") }

func numbered(dir string) []int {
	folder, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer func() { _ = folder.Close() }()
	names, _ := folder.Readdirnames(0)
	var numbers []int
	for _, name := range names {
		if n, err := strconv.Atoi(name); err == nil {
			numbers = append(numbers, n)
		}
	}
	return numbers
}

// readStat returns the name, which may hold anything, and the fields that follow it.
// There are none for a process that is gone.
func readStat(dir string) (name string, fields [][]byte) {
	const needed = 13
	stat, err := os.ReadFile(dir + "/stat")
	from, to := bytes.IndexByte(stat, '(')+1, bytes.LastIndexByte(stat, ')')
	if fields = bytes.Fields(stat[to+1:]); err != nil || len(fields) < needed || to < from {
		return "", nil
	}
	return string(stat[from:to]), fields
}
