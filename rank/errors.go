package rank

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/mesh"
)

// MaxMessageBytes bounds the encoding of one message.
const MaxMessageBytes = mesh.MaxMessageBytes

// Misuse is reported by errors that wrap these and give the details.
var (
	// ErrArgument is a rank, tag or colour out of range, a slice of the wrong length,
	// or a group in a call that needs a job or a team.
	ErrArgument = engine.ErrArgument
	// ErrLost is a destination, source or root that an earlier CrashError named.
	ErrLost = engine.ErrLost
	// ErrType is a value that cannot be sent, or a message that is not of the type
	// that the receiver asked for.
	ErrType = errors.New("wrong payload type")
	// ErrTooLarge is a message beyond MaxMessageBytes, or nested too deeply.
	ErrTooLarge = engine.ErrTooLarge
	// ErrMismatch means that ranks entered different collectives or phases, or
	// the same one with different roots or types. All of them get it. So does a rank
	// that goes on after a CrashError inside checkpoint.Run, which recovers from that,
	// and one of the ranks that wait for each other in the collectives of different groups.
	ErrMismatch = engine.ErrMismatch
	// ErrFinished means that the call needs a rank whose function has returned.
	ErrFinished = engine.ErrFinished
	// ErrPhaseEnded is a use of a phase whose Run has returned, or by a goroutine
	// without a Hold while the rank was passive.
	ErrPhaseEnded = engine.ErrPhaseEnded
	// ErrBusy is a blocking call during another one, or inside an open phase.
	ErrBusy = engine.ErrBusy
	// ErrStale is a use of a group or a Request that is older than the latest crash
	// that a call has reported, or recovered from.
	ErrStale = engine.ErrStale
)

// A CrashError says that ranks have crashed. Every survivor gets the same one.
type CrashError struct {
	// Lost lists, in order, the ranks that no earlier CrashError has named.
	Lost []int
	// CutShort says that a phase, on whichever ranks had one open, did not run until
	// the survivors were quiet, so that messages between them may be missing. It is
	// set if the crash found some survivor in a receive, or a phase beside another
	// call. Otherwise Run has handled all that the survivors sent each other.
	CutShort bool
}

func (e *CrashError) Error() string {
	if e.CutShort {
		return e.losses() + " (any open phase was cut short)"
	}
	return e.losses()
}

func (e *CrashError) losses() string {
	if len(e.Lost) == 1 {
		return fmt.Sprintf("rank %d crashed", e.Lost[0])
	}
	var runs []string
	for rest := e.Lost; len(rest) > 0; {
		n := 1
		for n < len(rest) && rest[n] == rest[0]+n {
			n++
		}
		run := strconv.Itoa(rest[0])
		if n > 1 {
			run += "-" + strconv.Itoa(rest[n-1])
		}
		runs, rest = append(runs, run), rest[n:]
	}
	return "ranks " + strings.Join(runs, ",") + " crashed"
}

// IsCrash reports whether err is, or wraps, a *CrashError.
func IsCrash(err error) bool {
	var crash *CrashError
	return errors.As(err, &crash)
}

var crashErrors = engine.CrashErrors{
	New: func(lost []int, cutShort bool) error { return &CrashError{Lost: lost, CutShort: cutShort} },
	Is:  IsCrash,
}

// WithExitCode returns an error that wraps err and, returned to Main, makes the job
// exit with code, from 1 to 255. It returns nil if err is nil.
func WithExitCode(err error, code int) error {
	if err == nil {
		return nil
	}
	return exitError{err, code}
}

type exitError struct {
	error
	code int
}

func (e exitError) Unwrap() error { return e.error }
func (e exitError) ExitCode() int { return e.code }
