//go:build linux && amd64 && !race

package pool

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An atomic store costs this processor as much as all else that the pool does for a
// tiny task. A plain one is seen in order with the stores before it, but a later
// load may pass it. So the worker stores plainly, and the deputy, which seldom
// needs the order, has the kernel put a fence into the worker's thread.

func publish(at *atomic.Int64, v int) { *(*int64)(unsafe.Pointer(at)) = int64(v) }

// Commands of membarrier(2).
const (
	barrierExpedited = 1 << 3
	barrierRegister  = 1 << 4
)

func membarrier(command uintptr) bool {
	_, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, command, 0, 0)
	return errno == 0
}

// fence returns once each thread has passed a full memory barrier.
func fence() {
	// On one processor, a switch of goroutines is barrier enough.
	if runtime.GOMAXPROCS(0) == 1 || membarrier(barrierExpedited) || (membarrier(barrierRegister) && membarrier(barrierExpedited)) {
		return
	}
	// This stops the world, which is slower and does the same.
	runtime.ReadMemStats(new(runtime.MemStats))
}
