package pool

import (
	"slices"
	"sync/atomic"
)

// A stack holds a rank's waiting tasks in slots[bottom:top].
//
// The worker pushes and pops at the top without the progress lock. All else needs the
// lock. The progress goroutine first freezes the stack and then reads top, while a pop
// first lowers top and then reads frozen, so no task goes to both. A push only writes
// above any top that the progress goroutine can have read.
type stack[T any] struct {
	stackTop
	slots  []item[T]
	bottom int
}

// A stackTop is the part of a stack that needs no type, and so can be inlined.
type stackTop struct {
	top    atomic.Int64
	frozen atomic.Bool
	// floor is the worker's own copy of bottom, which holds until the stack freezes.
	floor int
}

func (s *stackTop) height() int { return int(s.top.Load()) }

// lower claims slots[to:from] for the worker, where from is the height. It fails if
// they are not there or the stack is frozen.
func (s *stackTop) lower(from, to int) bool {
	if s.top.Store(int64(to)); to >= s.floor && !s.frozen.Load() {
		return true
	}
	s.top.Store(int64(from))
	return false
}

func (s *stackTop) freeze() { s.frozen.Store(true) }

func (s *stack[T]) len() int { return max(s.height()-s.bottom, 0) }

func (s *stack[T]) full() bool { return s.height() == len(s.slots) }

// reserve makes room for n more tasks.
func (s *stack[T]) reserve(n int) {
	if s.height()+n <= len(s.slots) {
		return
	}
	waiting := s.slots[s.bottom:s.height()]
	s.slots = make([]item[T], len(waiting)+max(len(waiting), n, 64))
	s.top.Store(int64(copy(s.slots, waiting)))
	s.bottom, s.floor = 0, 0
}

// push needs a stack that is not full.
func (s *stack[T]) push(at id, task T) {
	height := s.height()
	s.slots[height].id, s.slots[height].task = at, task
	s.top.Store(int64(height + 1))
}

func (s *stack[T]) thaw() {
	s.floor = s.bottom
	s.frozen.Store(false)
}

// tryReverse is reverse without the lock, and fails if the stack is frozen.
func (s *stack[T]) tryReverse(n int) bool {
	height := s.height()
	if !s.lower(height, height-n) {
		return false
	}
	slices.Reverse(s.slots[height-n : height])
	s.top.Store(int64(height))
	return true
}

// reverse turns over the top n tasks, or all if there are fewer.
func (s *stack[T]) reverse(n int) {
	slices.Reverse(s.slots[s.height()-min(n, s.len()) : s.height()])
}

// steal removes every second task from the bottom, at most n of them. Older tasks
// tend to be larger, so this halves the work better than a run of them would.
func (s *stack[T]) steal(n int) []item[T] {
	waiting := s.slots[s.bottom:max(s.height(), s.bottom)]
	loot := make([]item[T], min(n, (len(waiting)+1)/2))
	for i := len(loot) - 1; i >= 0; i-- {
		if loot[i] = waiting[2*i]; 2*i+1 < len(waiting) {
			waiting[len(loot)+i] = waiting[2*i+1]
		}
	}
	clear(waiting[:len(loot)])
	s.bottom += len(loot)
	return loot
}
