//go:build !linux || !amd64 || race

package pool

import "sync/atomic"

func publish(at *atomic.Int64, v int) { at.Store(int64(v)) }

// fence has nothing to do where publish is atomic.
func fence() {}
