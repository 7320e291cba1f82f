package proc

import (
	"os"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

func openHandle(pid int) *os.File {
	fd, err := unix.PidfdOpen(pid, 0)
	if err != nil {
		return nil
	}
	_ = unix.SetNonblock(fd, true)
	return os.NewFile(uintptr(fd), "process")
}

func signalHandle(fd uintptr, signal syscall.Signal) {
	_ = unix.PidfdSendSignal(int(fd), signal, nil, 0)
}

// ExitStatus returns how the process ended. Once its parent has reaped it, the
// kernel keeps that only from Linux 6.15 on.
func (h *Handle) ExitStatus() (status syscall.WaitStatus, known bool) {
	const state, exitCode = 0, 49
	if _, fields := readStat("/proc/" + strconv.Itoa(h.PID)); len(fields) > exitCode && fields[state][0] == 'Z' {
		// The field is also zero for a reader that may not see it.
		if code, _ := strconv.Atoi(string(fields[exitCode])); code != 0 {
			return syscall.WaitStatus(code), true
		}
	}
	info := unix.PidfdInfo{Mask: unix.PIDFD_INFO_EXIT}
	Control(h.file, func(fd uintptr) {
		known = unix.IoctlPidfdInfo(int(fd), &info) == nil && info.Mask&unix.PIDFD_INFO_EXIT != 0
	})
	return syscall.WaitStatus(info.Exit_code), known
}
