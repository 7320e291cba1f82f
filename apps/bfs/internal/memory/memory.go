// Package memory says how much more a process may take. Go cannot recover from
// running out, and the kernel's answer is to kill one rank after another, while
// each time the rest take on its share. So a job has to look first.
package memory

import (
	"fmt"
	"runtime/debug"
	"runtime/metrics"
)

// A limit is one bound on memory.
type limit struct {
	// name completes "the 2.0 GiB ...", and cure says what to do about it.
	name, cure  string
	total, free int64
	// shared says that all the ranks on the host draw on it. The others count what
	// the process has mapped, used or not.
	shared bool
}

// margin is what a process needs beyond its arrays.
const margin = 24 << 20

// Check returns an error if this process cannot take own more bytes, while all the
// ranks on its host take onHost between them.
func Check(own, onHost int64) error {
	if check(limits(), own, onHost, 0) == nil {
		return nil
	}
	debug.FreeOSMemory()
	// Free heap stays mapped, and is in pieces that a large array may not fit.
	released := []metrics.Sample{{Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(released)
	return check(limits(), own, onHost, int64(released[0].Value.Uint64()/4))
}

func check(limits []limit, own, onHost, reusable int64) error {
	for _, l := range limits {
		need := max(own-reusable, 0)
		if l.shared {
			need = onHost
		}
		if need+margin > l.free {
			return fmt.Errorf("needs more than the %s %s: %s", size(l.total), l.name, l.cure)
		}
	}
	return nil
}

func size(bytes int64) string {
	if bytes < 1<<30 {
		return fmt.Sprintf("%d MiB", bytes>>20)
	}
	return fmt.Sprintf("%.1f GiB", float64(bytes)/(1<<30))
}

func hostLimit(total, free int64) limit {
	return limit{name: "of memory on its host", cure: "use more hosts", total: total, free: free, shared: true}
}
