package transport

import (
	"errors"
	"fmt"
	"syscall"
	"time"
)

// A ShortageError says that this rank has waited in vain for a descriptor or for
// kernel memory to make a link with. The peer is not to blame.
type ShortageError struct {
	Waited time.Duration
	Err    error
}

func (e *ShortageError) Error() string {
	lacking, cure := "memory", "use less memory on this host"
	switch {
	case errors.Is(e.Err, syscall.EMFILE):
		lacking, cure = "file descriptors", "keep fewer files open, or raise the limit with ulimit -n"
	case errors.Is(e.Err, syscall.ENFILE):
		lacking, cure = "file descriptors", "keep fewer files open on this host, or raise its limit with sysctl fs.file-max"
	}
	return fmt.Sprintf("out of %s for %v, and so cannot link to another rank (%v): %s", lacking, e.Waited.Round(100*time.Millisecond), e.Err, cure)
}

func (e *ShortageError) Unwrap() error { return e.Err }
