package memory

import "golang.org/x/sys/unix"

// limits has the host's memory as all free, since macOS swaps to make room.
func limits() []limit {
	bytes, err := unix.SysctlUint64("hw.memsize")
	if err != nil {
		return nil
	}
	return []limit{hostLimit(int64(bytes), int64(bytes))}
}
