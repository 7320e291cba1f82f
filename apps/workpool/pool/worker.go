package pool

import (
	"cmp"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/taskrecord"
	"github.com/ftrun/ftrun/rank"
)

// rules are what Run and Search do differently.
type rules[T any] interface {
	// runTasks runs up to limit tasks from the stack, without the baton.
	runTasks(limit int) (done int, err error)
	// settle follows each stride.
	settle()
	// spread sends what the other ranks should know, and hear takes their news.
	spread() error
	hear(news []byte) error
	// exportID returns the id under which a task is handed away.
	exportID(id) id
	// adopt takes the claims that did not cancel, and isOrphan answers from them.
	adopt(open []claim)
	isOrphan(id) bool
	// prepare is the collective before a phase, and conclude the one after the last.
	prepare() error
	conclude() error
}

// A worker is one rank's part in a job. It lasts through all recoveries.
type worker[T any] struct {
	w     *rank.World
	rules rules[T]
	seeds seeds[T]

	// These belong to the goroutine that runs the tasks.
	running     item[T]
	spawnCopier copier[T]
	// failure is the error of a task, or of its spawn. It must not pass for a crash.
	failure error
	// stride is how many tasks run between two polls.
	stride int
	// quick is positive until two strides in a row have been slow.
	quick  int
	tasks  int64
	record *taskrecord.Record

	suspects suspects
	deputy   *deputy
	meter    *copyMeter
	stack    stack[T]

	// These go with the deputy's baton.
	copier copier[T]
	packer *packer[T]
	ledger ledger[T]
	// arrived holds tasks that are yet to go on the stack.
	arrived []item[T]
	steals  int64
	phase   *rank.Phase[message[T]]
	// asideErr is what went wrong during a stride, outside its tasks.
	asideErr error
	thief
}

const (
	// Polling every pollTime costs under 1% and keeps thieves from waiting long.
	pollTime  = 100 * time.Microsecond
	maxStride = 1024
	// leadTime is how long tasks wait behind a long one before leads go out.
	leadTime = 10 * time.Millisecond
)

// run does the job by the given rules.
func (k *worker[T]) run(w *rank.World, name string, r rules[T], first []T) (err error) {
	if k.copier, err = newCopier[T](); err != nil {
		return err
	}
	k.spawnCopier, _ = newCopier[T]()
	k.meter = newCopyMeter[T](w)
	k.copier.timer.meter, k.spawnCopier.timer.meter = k.meter, k.meter
	defer k.meter.finish()
	if k.packer, err = newPacker(k.copier, first); err != nil {
		return err
	}
	k.w, k.rules, k.seeds = w, r, seeds[T]{tasks: first, copier: k.copier}
	k.ledger, k.stride, k.deputy = ledger[T]{}, 1, newDeputy(w, k.serveAside, func(err error) { k.asideErr = err })
	defer k.deputy.timer.Stop()
	var release func()
	k.record, release = taskrecord.Open(engineOf(w).Agent.Welcome.Segment)
	defer release()
	stopListening := schedulerOf(engineOf(w)).listen(k.suspects.hear)
	defer stopListening()
	err = engineOf(w).Recovery.Run(name, func() (err error) {
		for _, step := range []func() error{k.claimUnheld, r.prepare, k.runPhase, r.conclude} {
			if err = step(); err != nil {
				break
			}
		}
		if k.failure != nil {
			return nil
		}
		return err
	})
	return cmp.Or(k.failure, err)
}

func (k *worker[T]) runPhase() error {
	k.phase, k.thief, k.asideErr = rank.NewPhase[message[T]](k.w), newThief(k.w), nil
	// Opening the phase before the first task lets ftrun say where this rank is.
	k.phase.Hold()()
	if err := k.work(); err != nil {
		return err
	}
	return k.phase.Run(func(from int, m message[T]) error {
		if err := k.handle(from, m); err != nil {
			return err
		}
		return k.work()
	})
}

// work runs tasks until there are none, and then asks for more. Once a crash is
// known it stops with its stack intact, so that recovery comes at once and the
// lost work is not left for the end.
func (k *worker[T]) work() error {
	for !k.phase.Doomed() {
		if err := k.rules.spread(); err != nil || k.halted {
			return err
		}
		k.stack.reserve(len(k.arrived))
		for _, it := range k.arrived {
			k.stack.push(it.id, it.task)
		}
		if k.arrived = nil; k.stack.len() == 0 {
			return k.ask()
		}
		if err := k.runStride(); err != nil {
			return err
		}
		k.w.Progress(k.tasks, "tasks")
		if err := k.serve(); err != nil {
			return err
		}
	}
	return nil
}

func (k *worker[T]) serve() error {
	if err := k.phase.Poll(k.handle); err != nil {
		return err
	}
	return k.feedLifelines()
}

// serveAside is the deputy's turn. Freezing the stack also ends the stride after
// the present task.
func (k *worker[T]) serveAside(waited time.Duration) bool {
	k.stack.freeze()
	if k.asideErr == nil {
		k.asideErr = cmp.Or(k.serve(), k.rules.spread())
	}
	if k.asideErr == nil && waited >= leadTime {
		k.asideErr = k.sendLeads()
		k.w.Flush()
	}
	return k.asideErr == nil
}

func (k *worker[T]) runStride() error {
	start := time.Now()
	k.meter.beginStride(start)
	done := k.runUnattended(start)
	k.rules.settle()
	k.tasks += int64(done)
	took := time.Since(start)
	k.meter.endStride(took)
	fitting := int(time.Duration(done) * pollTime / max(took, 1))
	k.stride = max(min(fitting, 2*k.stride, maxStride), 1)
	if k.quick--; k.stride > 1 {
		k.quick = 2
	}
	return cmp.Or(k.failure, k.asideErr)
}

// runUnattended gets the baton back however a task ends.
func (k *worker[T]) runUnattended(start time.Time) int {
	k.stack.thaw()
	k.deputy.leave(start, len(k.others) > 0, k.quick > 0)
	defer func() {
		k.record.Task = taskrecord.Key{}
		k.deputy.resume()
		if value := recover(); value != nil {
			panic(panicError{nameOf(k.running.task), value})
		}
	}()
	done, err := k.rules.runTasks(k.stride)
	k.failure = cmp.Or(k.failure, err)
	return done
}

// nameIfSuspect writes the running task's name in the task record, if a rank has died in it.
func (k *worker[T]) nameIfSuspect(suspects []id) {
	if slices.Contains(suspects, id{k.record.Task.High, k.record.Task.Low}) {
		k.record.SetName(nameOf(k.running.task))
	}
}

// own returns a copy of a task that is being spawned.
func (k *worker[T]) own(task T) T {
	task, err := k.spawnCopier.clone(task)
	k.failure = cmp.Or(k.failure, err)
	return task
}

func (k *worker[T]) growStack() { k.deputy.borrow(func() { k.stack.reserve(1) }) }

// A share is the work of some ranks.
type share struct {
	loads  []load
	steals int64
}

type load struct {
	rank  int
	tasks int64
}

func (k *worker[T]) share() share { return share{[]load{{k.w.Rank(), k.tasks}}, k.steals} }

func (s share) add(other share) share {
	return share{slices.Concat(s.loads, other.loads), s.steals + other.steals}
}

func (s share) stats(size int) Stats {
	stats := Stats{Tasks: make([]int64, size), Steals: s.steals}
	for _, l := range s.loads {
		stats.Tasks[l.rank] = l.tasks
	}
	return stats
}
