package tcp

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The sockets never block, so these calls skip the Go scheduler's bookkeeping.

func send(fd int, first, second []byte) (int, error) {
	if len(first) == 0 {
		first, second = second, nil
	}
	if len(second) == 0 {
		return result(unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd),
			uintptr(unsafe.Pointer(unsafe.SliceData(first))), uintptr(len(first)), unix.MSG_NOSIGNAL, 0, 0))
	}
	parts := [2]unix.Iovec{{Base: &first[0]}, {Base: &second[0]}}
	parts[0].SetLen(len(first))
	parts[1].SetLen(len(second))
	message := unix.Msghdr{Iov: &parts[0], Iovlen: 2}
	return result(unix.RawSyscall(unix.SYS_SENDMSG, uintptr(fd), uintptr(unsafe.Pointer(&message)), unix.MSG_NOSIGNAL))
}

func receive(fd int, into []byte) (int, error) {
	return result(unix.RawSyscall6(unix.SYS_RECVFROM, uintptr(fd),
		uintptr(unsafe.Pointer(unsafe.SliceData(into))), uintptr(len(into)), 0, 0, 0))
}

func result(n, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func wakePipe() (read, write int, err error) {
	var ends [2]int
	err = unix.Pipe2(ends[:], unix.O_CLOEXEC|unix.O_NONBLOCK)
	return ends[0], ends[1], err
}

// Unanswered reports whether the kernel is repeating itself to a peer that has
// acknowledged nothing for the last interval.
func (l *link) Unanswered(interval time.Duration) bool {
	info, err := unix.GetsockoptTCPInfo(l.fd, unix.IPPROTO_TCP, unix.TCP_INFO)
	if err != nil || time.Duration(info.Last_ack_recv)*time.Millisecond < interval {
		return false
	}
	// One window probe may go unanswered, since the peer limits its replies.
	return info.Probes > 1 || (info.Retransmits > 0 && info.Last_ack_recv > info.Last_data_sent)
}

// setKeepAlive leaves the verdict to Unanswered, and has the kernel probe an idle
// link so that there is something to answer. The launcher then hears of all the
// links of a partition together, and can fence the smaller side.
func setKeepAlive(fd int, timeout time.Duration) {
	// Linux refuses larger values.
	const mostProbes, mostSeconds = 127, 32767
	seconds := func(d time.Duration) int { return min(max(1, int(d/time.Second)), mostSeconds) }
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, seconds(timeout/4))
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, seconds(timeout/50))
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_KEEPCNT, mostProbes)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1)
}

// setUserTimeout has the kernel fail a connection whose other machine is silent for the
// time-out. Zero undoes that.
func setUserTimeout(fd int, timeout time.Duration) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(min(timeout, 24*time.Hour).Milliseconds()))
}
