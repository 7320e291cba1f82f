// Package foreign is the library as programs in other languages use it: their values are bare
// memory with a datatype, or bytes that only they can read.
//
// The shared library in bindings/c only converts arguments for it. It has no cgo and no state
// of the process, so that the simulator can run it.
package foreign

import (
	"errors"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/tuning"
	"github.com/ftrun/ftrun/rank"
)

// ErrTruncate is a message that is longer than the buffer of its receive.
var ErrTruncate = errors.New("the buffer is too small")

func engineOf(w *rank.World) *engine.Engine { return (*engine.Handle)(w).Engine() }

// Fail breaks the rank, so that the job aborts whatever the program does next. It returns the
// first error that broke it.
func Fail(w *rank.World, err error) error {
	e := engineOf(w)
	e.Mu.Enter()
	defer e.Mu.Unlock()
	return e.Lifecycle.Fail(err)
}

// Broken reports whether the rank can make no further call.
func Broken(w *rank.World) bool { return engineOf(w).Lifecycle.Broken() }

// Alone reports whether the program was started without ftrun.
func Alone(w *rank.World) bool { return engineOf(w).Agent.Alone() }

// Limits returns the sizes and delays of the rank's batches.
func Limits(w *rank.World) tuning.Limits { return engineOf(w).Limits }

// A Combine returns what two values make together. It may change and return either.
type Combine func(earlier, later []byte) ([]byte, error)

// orFail is for package rank, whose combining functions cannot fail. A broken rank does not vote,
// so the collective then succeeds nowhere.
func (c Combine) orFail(w *rank.World) func(earlier, later []byte) []byte {
	return func(earlier, later []byte) []byte {
		if Broken(w) {
			return earlier
		}
		combined, err := c(earlier, later)
		if err != nil {
			_ = Fail(w, err)
			return earlier
		}
		return combined
	}
}
