package checkpoint

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
	"github.com/ftrun/ftrun/rank/internal/replay"
)

// A Variable is a program's variable that is saved with the blocks. The zero
// Variable is none.
type Variable struct {
	kind   disk.Type
	encode func() ([]byte, error)
	digest func() (uint64, error)
	decode func([]byte) error
	// log is nil unless the variable is that of a keyed program.
	log replay.Log
	err error
}

// Var returns the Variable that v points to, of any type that package rank can send.
func Var[T any](v *T) Variable {
	if v == nil {
		return Variable{err: errors.New("Job.Shared is a nil pointer")}
	}
	c, err := codec.New[T]()
	if err != nil {
		return Variable{err: err}
	}
	log, _ := any(v).(replay.Log)
	return Variable{
		log:    log,
		kind:   disk.Type{Name: c.Name, Fingerprint: c.Fingerprint},
		encode: func() ([]byte, error) { return encode(c, nil, unsafe.Slice(v, 1), 0) },
		digest: func() (uint64, error) { return c.DigestStored(v) },
		decode: func(data []byte) error { return decode(c, data, v) },
	}
}

func (v Variable) save() (data []byte, err error) {
	if v.encode != nil {
		if data, err = v.encode(); err != nil {
			return nil, fmt.Errorf("checkpoint: cannot save the shared value: %w", err)
		}
	}
	return data, nil
}

// hash is the same for equal values. If it fails, so does save, which says why.
func (v Variable) hash() (sum uint64) {
	if v.digest != nil {
		sum, _ = v.digest()
	}
	return sum
}

func (v Variable) restore(data []byte) error {
	if v.decode != nil {
		if err := v.decode(data); err != nil {
			return fmt.Errorf("checkpoint: cannot restore the shared value: %w", err)
		}
	}
	return nil
}

func encode[T any](c *codec.Codec[T], buffer []byte, values []T, i int) ([]byte, error) {
	switch data, err := c.Append(buffer[:0], values, i); {
	case errors.Is(err, codec.ErrTooLarge) || errors.Is(err, wire.ErrTooDeep):
		return nil, fmt.Errorf("%w: %w", rank.ErrTooLarge, err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", rank.ErrType, err)
	default:
		return data, nil
	}
}

// decode never reuses the memory of *v, which the program may have shared.
func decode[T any](c *codec.Codec[T], data []byte, v *T) error {
	if err := c.Restore(data, v); err != nil {
		return fmt.Errorf("%w: %w", rank.ErrType, err)
	}
	return nil
}

// values is a State, whatever the type of its blocks.
type values interface {
	// encode may use the memory of buffer. A save calls it for its blocks in order.
	encode(block int, buffer []byte) ([]byte, error)
	// beginSave returns, for each block of this rank in order, whether the program has said that it is as
	// in the last save. From then on the new save counts as the last.
	beginSave() (unchanged []bool)
	// reset replaces the blocks with those from first up to end of a save, or of the
	// start if that is nil.
	reset(first, end int, from *save) error
}

func (s *State[B]) encode(block int, buffer []byte) ([]byte, error) {
	data, err := encode(s.codec, buffer, s.blocks, block-s.first)
	if err != nil {
		return nil, fmt.Errorf("checkpoint: cannot save block %d: %w", block, err)
	}
	return data, nil
}

func (s *State[B]) beginSave() []bool {
	s.codec.BeginBatch()
	unchanged := make([]bool, len(s.blocks))
	for i, until := range s.sameUntil {
		unchanged[i], s.sameUntil[i] = until == s.manager.step, s.manager.step
	}
	return unchanged
}

// collectBytes is the size of state that is worth a garbage collection.
const collectBytes = 8 << 20

func (s *State[B]) reset(first, end int, from *save) (err error) {
	replaced := s.blocks != nil
	// The new blocks then get the memory of the old, which is faster than fresh
	// pages, and keeps the rank from holding both.
	if s.blocks = nil; replaced && from != nil && from.bytes(first, end) >= collectBytes {
		runtime.GC()
	}
	s.first, s.blocks = first, make([]B, end-first)
	s.sameUntil = slices.Repeat([]int{s.manager.step}, end-first)
	for i := range s.blocks {
		if from != nil {
			err = decode(s.codec, from.blocks[first+i], &s.blocks[i])
		} else if s.init != nil {
			s.blocks[i], err = s.init(first + i)
		}
		if err != nil {
			return fmt.Errorf("checkpoint: cannot set up block %d: %w", first+i, err)
		}
	}
	return nil
}
