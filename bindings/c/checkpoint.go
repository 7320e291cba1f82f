//go:build linux

package main

// #include "internal.h"
import "C"

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// A state is what the program's function gets.
type state struct {
	*foreign.State
	// lastStep is zero if the program has not said where it ends.
	lastStep int
	// blocks holds those of a C program, each from malloc so that its tools can watch them.
	blocks [][]byte
}

// checkpoint calls work with the handle of each state.
func (j *job) checkpoint(settings foreign.CheckpointJob, work func(*state, C.ftrun_state) error) error {
	if settings.Every == C.FTRUN_ON_DEMAND {
		settings.Every = checkpoint.OnDemand
	}
	began := false
	j.checkpoints.Add(1)
	err := foreign.Checkpoint(j.w, settings, func(inner *foreign.State) error {
		s := &state{State: inner, lastStep: settings.Steps}
		handle := j.states.add(s)
		defer j.states.remove(handle)
		began = true
		return work(s, handle)
	})
	// The other ranks may still be inside. An outer checkpoint decides for itself.
	if j.checkpoints.Add(-1) == 0 && err != nil && began && !rank.IsCrash(err) && !errors.Is(err, checkpoint.ErrUnfinished) {
		_ = foreign.Fail(j.w, err)
	}
	if !began && errors.Is(err, rank.ErrArgument) {
		return fmt.Errorf("%w%s", rank.ErrArgument, fieldNames.Replace(err.Error()))
	}
	return err
}

// fieldNames puts a complaint about a checkpoint.Job in the words of C and Python.
var fieldNames = strings.NewReplacer(
	"checkpoint: "+rank.ErrArgument.Error(), "", "Job.", "the checkpoint's ", "a Job", "a checkpoint", "OnDemand", "FTRUN_ON_DEMAND",
	"Blocks", "blocks", "Every", "every", "Interval", "interval", "Steps", "steps", "Copies", "copies", "Dir", "dir", "Name", "name",
)

// endStep catches a loop that counts from zero again after a restore, and would give a wrong answer.
func (s *state) endStep(end func() error) error {
	if s.lastStep > 0 && s.Step() >= s.lastStep {
		return fmt.Errorf("%w: the checkpoint's steps is %d, and the program has done one more; after a restore, its loop must go on from the state's step",
			errState, s.lastStep)
	}
	return end()
}

func (s *state) resize(i int, size int) error {
	old := s.blocks[i]
	// An empty block has an address too.
	address := C.realloc(addressOf(old), C.size_t(max(size, 1)))
	if address == nil {
		return fmt.Errorf("there is no memory for a block of %d bytes", size)
	}
	s.blocks[i] = unsafe.Slice((*byte)(address), max(size, 1))[:size]
	clear(s.blocks[i][min(len(old), size):])
	return nil
}

func (s *state) setUp(j *job, settings *C.const_checkpoint_job) error {
	s.blocks = make([][]byte, s.Count)
	for i := range s.blocks {
		saved, found := s.Take(s.First + i)
		size := len(saved)
		if !found {
			size = int(settings.block_size)
		}
		err := s.resize(i, size)
		if copy(s.blocks[i], saved); err == nil && !found {
			err = j.errors.from("the job's init", C.init_block(settings, C.int(s.First+i), addressOf(s.blocks[i])))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *state) free() {
	for _, block := range s.blocks {
		C.free(addressOf(block))
	}
	s.blocks = nil
}

//export go_checkpoint_run
func go_checkpoint_run(settings *C.const_checkpoint_job, work C.work_function, comm C.ftrun_comm) C.int {
	return blocking(comm, func(j *job, _ *rank.World) error {
		if settings == nil {
			return null("the job")
		}
		var a arguments
		a.wholeJob("a checkpoint", comm)
		a.need("the function", work != nil)
		a.limit("a block", settings.block_size)
		shared := a.sized("shared", settings.shared, "shared_size", settings.shared_size)
		interval := float64(settings.interval) * float64(time.Second)
		if math.IsNaN(interval) || interval < 0 || interval >= math.MaxInt64 {
			a.refuse("the job's interval is %v seconds", settings.interval)
		}
		if a.err != nil {
			return a.err
		}
		var present *state
		return j.checkpoint(foreign.CheckpointJob{
			Blocks: int(settings.blocks), Every: int(settings.every), Steps: int(settings.steps), Copies: int(settings.copies),
			Interval: time.Duration(math.Ceil(interval)), Dir: []byte(C.GoString(settings.dir)), Name: C.GoString(settings.name), Params: C.GoString(settings.params),
			Format: fmt.Sprintf("C, block_size %d, shared_size %d", settings.block_size, settings.shared_size), Shared: shared,
			Fetch: func(block int) ([]byte, error) {
				if block == foreign.SharedBlock {
					return shared, nil
				}
				return present.blocks[block-present.First], nil
			},
		}, func(s *state, handle C.ftrun_state) error {
			present = s
			defer s.free()
			saved, _ := s.Take(foreign.SharedBlock)
			copy(shared, saved)
			if err := s.setUp(j, settings); err != nil {
				return err
			}
			return j.errors.fromWork("the function of a checkpoint", C.call_work(work, handle, settings))
		})
	})
}

func onState(handle C.ftrun_state, call func(*state) error) C.int {
	return inJob(func(j *job) error {
		s, err := j.states.get("state", handle)
		if err != nil {
			return err
		}
		return call(s)
	})
}

//export go_checkpoint_blocks
func go_checkpoint_blocks(handle C.ftrun_state, first, count *C.int) C.int {
	return onState(handle, func(s *state) error {
		return cmp.Or(store("first", first, C.int(s.First)), store("count", count, C.int(s.Count)))
	})
}

// place returns where a block of this rank is among its others.
func (s *state) place(block C.int) (int, error) {
	i := int(block) - s.First
	if i < 0 || i >= len(s.blocks) {
		return 0, fmt.Errorf("%w: this rank has the %d blocks from %d on, and not block %d", rank.ErrArgument, s.Count, s.First, block)
	}
	return i, nil
}

//export go_checkpoint_block
func go_checkpoint_block(handle C.ftrun_state, block C.int, address unsafe.Pointer, size *C.size_t) C.int {
	return onState(handle, func(s *state) error {
		i, err := s.place(block)
		if err != nil {
			return err
		}
		if size != nil {
			*size = C.size_t(len(s.blocks[i]))
		}
		return store("address", (*uintptr)(address), uintptr(addressOf(s.blocks[i])))
	})
}

//export go_checkpoint_resize
func go_checkpoint_resize(handle C.ftrun_state, block C.int, size C.size_t, address unsafe.Pointer) C.int {
	return onState(handle, func(s *state) error {
		i, err := s.place(block)
		a := arguments{err}
		a.limit("the block", size)
		if a.need("address", address != nil); a.err != nil {
			return a.err
		}
		if err := s.resize(i, int(size)); err != nil {
			return err
		}
		return store("address", (*uintptr)(address), uintptr(addressOf(s.blocks[i])))
	})
}

//export go_checkpoint_owner
func go_checkpoint_owner(handle C.ftrun_state, block C.int, owner *C.int) C.int {
	return onState(handle, func(s *state) error {
		if block < 0 || int(block) >= s.Total {
			return fmt.Errorf("%w: block %d is not from 0 to %d", rank.ErrArgument, block, s.Total-1)
		}
		return store("rank", owner, C.int(s.Owner(int(block))))
	})
}

//export go_checkpoint_step
func go_checkpoint_step(handle C.ftrun_state, step *C.int) C.int {
	return onState(handle, func(s *state) error { return store("step", step, C.int(s.Step())) })
}

//export go_checkpoint_end_step
func go_checkpoint_end_step(handle C.ftrun_state) C.int {
	return onState(handle, func(s *state) error { return s.endStep(s.EndStep) })
}

//export go_checkpoint_save
func go_checkpoint_save(handle C.ftrun_state) C.int {
	return onState(handle, func(s *state) error { return s.endStep(s.Save) })
}

//export go_checkpoint_due
func go_checkpoint_due(handle C.ftrun_state, flag *C.int) C.int {
	return onState(handle, func(s *state) error { return store("flag", flag, truth(s.Due())) })
}
