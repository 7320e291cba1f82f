package pool

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/internal/taskrecord"
	"github.com/ftrun/ftrun/rank"
)

// A SearchJob looks for a solution of type S with the least cost, of type C, by
// tasks of type T. T and S must be types that package rank can send.
type SearchJob[T, S any, C cmp.Ordered] struct {
	// Seeds are the first tasks. Every rank passes the same ones, in the same order.
	Seeds []T
	// Run does one task. Until it returns, it may offer solutions to best and spawn
	// further tasks, of which the first runs first. It may leave out whatever cannot
	// improve on best, and must cover all the rest.
	//
	// Run need not be deterministic, and after a crash it may get the same task twice.
	// It may change its task, and spawn takes a copy. An error aborts the job.
	Run func(task T, best *Best[S, C], spawn func(T)) error
}

// An Optimum is a solution and its cost, if Found.
type Optimum[S any, C cmp.Ordered] struct {
	Found    bool
	Cost     C
	Solution S
}

func (o *Optimum[S, C]) worseThan(cost C) bool { return !o.Found || cost < o.Cost }

func (o Optimum[S, C]) orBetter(other Optimum[S, C]) Optimum[S, C] {
	if other.Found && o.worseThan(other.Cost) {
		return other
	}
	return o
}

// Search does the job, and returns the same optimum on every survivor. All of them
// must call it. Which of several solutions of the least cost it returns may differ
// from run to run. Like Run it recovers from crashes itself, but its Stats may count
// a task twice.
func Search[T, S any, C cmp.Ordered](w *rank.World, job SearchJob[T, S, C]) (Optimum[S, C], Stats, error) {
	if job.Run == nil {
		return Optimum[S, C]{}, Stats{}, errors.New("pool: a SearchJob needs Run")
	}
	s := &search[T, S, C]{job: job}
	var err error
	if s.best.copier, err = newCopier[S](); err != nil {
		return Optimum[S, C]{}, Stats{}, err
	}
	s.news, _ = newCopier[Optimum[S, C]]()
	s.best.known.Store(&Optimum[S, C]{})
	s.best.improved = s.spreadFromTask
	err = s.run(w, "pool.Search", s, job.Seeds)
	return s.total.optimum, s.total.stats(w.Size()), err
}

// Best is the best solution that a rank has heard of, which may get better at any
// moment. A task's goroutines may share it until the task returns.
type Best[S any, C cmp.Ordered] struct {
	// A cost never travels or is kept without its solution, so no crash parts them.
	known    atomic.Pointer[Optimum[S, C]]
	improved func()

	mu     sync.Mutex
	copier copier[S]
	// unsent is this rank's own find, until the others are told.
	unsent  atomic.Pointer[Optimum[S, C]]
	refused atomic.Pointer[error]
}

// Cost returns the least cost so far, and false if there is no solution yet.
func (b *Best[S, C]) Cost() (C, bool) {
	known := b.known.Load()
	return known.Cost, known.Found
}

// ImprovedBy reports whether a solution of this cost would be better than any so
// far. Prune a branch when its lower bound would not. It is cheap enough for an
// inner loop.
func (b *Best[S, C]) ImprovedBy(cost C) bool { return b.known.Load().worseThan(cost) }

// Offer keeps a copy of solution and tells all ranks, if it is the best so far. A
// cost that is NaN, or a solution that cannot be sent, aborts the job.
func (b *Best[S, C]) Offer(cost C, solution S) {
	if cost != cost { //nolint:gocritic // the only test for NaN that fits every ordered type
		b.refused.Store(new(errors.New("pool: a task offered a solution whose cost is NaN")))
	} else if b.ImprovedBy(cost) && b.keep(cost, solution) {
		b.improved()
	}
}

func (b *Best[S, C]) keep(cost C, solution S) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	solution, err := b.copier.clone(solution)
	if err != nil {
		b.refused.Store(&err)
		return false
	}
	found := &Optimum[S, C]{true, cost, solution}
	if !b.learn(found) {
		return false
	}
	b.unsent.Store(found)
	return true
}

// learn reports whether o was an improvement.
func (b *Best[S, C]) learn(o *Optimum[S, C]) bool {
	for {
		known := b.known.Load()
		if !o.Found || !known.worseThan(o.Cost) {
			return false
		}
		if b.known.CompareAndSwap(known, o) {
			return true
		}
	}
}

// A search is a rank's part in Search. Taking a minimum twice is harmless, so all
// that was handed to a lost rank runs again, and orphans need no care.
type search[T, S any, C cmp.Ordered] struct {
	worker[T]
	job   SearchJob[T, S, C]
	best  Best[S, C]
	total finding[S, C]

	// These are guarded by the progress lock.
	news     copier[Optimum[S, C]]
	spreadAt time.Time
	exported uint64
}

func (s *search[T, S, C]) runTasks(limit int) (done int, err error) {
	spawned := 0
	spawn := func(task T) {
		if task = s.own(task); s.failure != nil {
			return
		}
		if s.stack.full() {
			s.growStack()
		}
		s.stack.push(id{}, task)
		spawned++
	}
	for ; done < limit && err == nil && s.failure == nil; done++ {
		height := s.stack.height()
		if !s.stack.lower(height, height-1) {
			break
		}
		top := &s.stack.slots[height-1]
		// A task's place changes with the bound, so only its value can identify it.
		digest, _ := s.spawnCopier.digest(top.task) // it is a clone, and so sound
		s.running, spawned, s.record.Task = *top, 0, taskrecord.Key{High: 1, Low: digest}
		s.nameIfSuspect(s.suspects.all())
		if err = s.job.Run(top.task, &s.best, spawn); err != nil {
			err = fmt.Errorf("task %s: %w", nameOf(s.running.task), err)
		}
		if spawned > 1 && !s.stack.tryReverse(spawned) {
			s.progress.withLock(func() { s.stack.reverse(spawned) })
		}
	}
	if refused := s.best.refused.Load(); refused != nil && err == nil {
		err = *refused
	}
	return done, err
}

func (*search[T, S, C]) afterBatch() {}

// spreadFromTask leaves the later of a burst of finds to the next poll.
func (s *search[T, S, C]) spreadFromTask() {
	s.progress.tryWithLock(func() {
		if s.progressErr == nil && time.Since(s.spreadAt) >= pollTime {
			s.progressErr = s.spread()
		}
	})
}

func (s *search[T, S, C]) spread() error {
	found := s.best.unsent.Swap(nil)
	if found == nil || found != s.best.known.Load() || len(s.others) == 0 {
		return nil
	}
	head, tail, err := s.news.Encode(*found)
	if err != nil {
		return refusal[S](err)
	}
	err = s.sendAll(s.others, message[T]{kind: kindNews, news: slices.Concat(head, tail)})
	s.w.Flush()
	s.spreadAt = time.Now()
	return err
}

func (s *search[T, S, C]) hear(news []byte) error {
	var o Optimum[S, C]
	if _, err := s.news.Decode(news, &o); err != nil {
		return refusal[S](err)
	}
	s.best.learn(&o)
	return nil
}

// exportID is new for each steal, since no place in the tree identifies a task.
func (s *search[T, S, C]) exportID(id) id {
	s.exported++
	return id{uint64(s.w.Rank()), 0}.child(s.exported)
}

func (*search[T, S, C]) adopt([]claim) {}

func (*search[T, S, C]) isOrphan(id) bool { return false }

// prepare passes on a solution that a lost rank had told only some of the others.
func (s *search[T, S, C]) prepare() error {
	best, err := rank.Allreduce(s.w, *s.best.known.Load(), Optimum[S, C].orBetter)
	if err == nil {
		s.best.learn(&best)
	}
	return err
}

type finding[S any, C cmp.Ordered] struct {
	optimum Optimum[S, C]
	share
}

func (s *search[T, S, C]) conclude() (err error) {
	s.total, err = rank.Allreduce(s.w, finding[S, C]{*s.best.known.Load(), s.share()}, func(a, b finding[S, C]) finding[S, C] {
		return finding[S, C]{a.optimum.orBetter(b.optimum), a.add(b.share)}
	})
	return err
}
