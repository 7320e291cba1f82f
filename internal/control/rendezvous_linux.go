package control

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// Peer returns the process at the other end of a connection to a rendezvous socket. Its
// ID is zero if it is outside the caller's PID namespace.
func Peer(conn *net.UnixConn) (peer syscall.Ucred) {
	// No user has this ID.
	peer.Uid--
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if found, err := syscall.GetsockoptUcred(int(fd), syscall.SOL_SOCKET, syscall.SO_PEERCRED); err == nil {
				peer = *found
			}
		})
	}
	return peer
}

// A container may leave a program no variable, no descriptor and no ancestor that it can
// see, but it passes on resource limits. So an agent marks its descendants with a value of
// RLIMIT_LOCKS, which Linux has not enforced since 2.4. The value is markBase plus the
// number of the agent's [Rendezvous].
const (
	markBase = 0x6674 << 32
	// markSpan is above every process ID.
	markSpan = 1 << 32
)

// Mark marks this process and those that it will start, if the hard limit allows.
func Mark(agentPID int) {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_LOCKS, &limit) == nil {
		limit.Cur = markBase + uint64(agentPID)
		_ = unix.Setrlimit(unix.RLIMIT_LOCKS, &limit)
	}
}

// Marked returns the number that was given to [Mark], if this process has the mark.
func Marked() (agentPID int, marked bool) {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_LOCKS, &limit) != nil || limit.Cur-markBase >= markSpan {
		return 0, false
	}
	return int(limit.Cur - markBase), true
}

// Unmark keeps the mark from the processes that this one will start.
func Unmark() {
	var limit unix.Rlimit
	if _, marked := Marked(); marked && unix.Getrlimit(unix.RLIMIT_LOCKS, &limit) == nil {
		limit.Cur = limit.Max
		_ = unix.Setrlimit(unix.RLIMIT_LOCKS, &limit)
	}
}
