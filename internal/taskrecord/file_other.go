//go:build !linux

package taskrecord

import "os"

// Only on Linux can another process open a file that has no name.
func newFile() *os.File { return nil }
