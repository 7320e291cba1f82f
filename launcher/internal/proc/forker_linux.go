package proc

import (
	"math"

	"golang.org/x/sys/unix"
)

// leaveFileTable gives the calling thread its own copy of the descriptors.
// Containers forbid the first way, and kernels before 5.9 lack the second.
func leaveFileTable() bool {
	return unix.Unshare(unix.CLONE_FILES) == nil || unix.CloseRange(math.MaxUint32, math.MaxUint32, unix.CLOSE_RANGE_UNSHARE) == nil
}

func onFirstThread() bool { return unix.Gettid() == unix.Getpid() }

const closeOnReceipt = unix.MSG_CMSG_CLOEXEC
