//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// Handles of all kinds are numbered from firstHandle, which is above the header's constants. A number
// comes again only after two billion others, so one that has been freed gives an error.
const firstHandle = 1000

var handlesMade atomic.Int64

// whatItIs names a constant of the header that the program has passed in the wrong place.
func whatItIs(number C.int) string {
	datatype, operator := int(number)-C.FTRUN_INT8_T, int(number)-C.FTRUN_SUM
	switch {
	case number == 0:
		return "; it is the null of every kind of handle"
	case number == C.FTRUN_COMM_WORLD:
		return "; it is FTRUN_COMM_WORLD"
	case datatype >= 0 && datatype < len(foreign.Datatypes):
		return "; it is " + foreign.Datatypes[datatype].Name
	case operator >= 0 && operator < len(foreign.Operators):
		return "; it is " + string(foreign.Operators[operator])
	}
	return ""
}

// handles holds the objects of one kind that the program knows by number.
type handles[T any] struct {
	mu       sync.Mutex
	byNumber map[C.int]T
}

func (h *handles[T]) add(object T) (number C.int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byNumber == nil {
		h.byNumber = map[C.int]T{}
	}
	for taken := true; taken; _, taken = h.byNumber[number] {
		number = C.int(firstHandle + handlesMade.Add(1)%(math.MaxInt32-firstHandle))
	}
	h.byNumber[number] = object
	return number
}

func (h *handles[T]) get(kind string, number C.int) (T, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	object, found := h.byNumber[number]
	if !found {
		return object, fmt.Errorf("%w: %d is no %s, or one that is gone%s", rank.ErrArgument, number, kind, whatItIs(number))
	}
	return object, nil
}

func (h *handles[T]) remove(number C.int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.byNumber, number)
}

// free removes the object of a handle, and sets that to the null of its kind.
func (h *handles[T]) free(kind string, handle *C.int) error {
	if handle == nil {
		return null("the " + kind)
	}
	if _, err := h.get(kind+" that can be freed", *handle); err != nil {
		return err
	}
	h.remove(*handle)
	*handle = 0
	return nil
}
