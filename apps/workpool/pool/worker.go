package pool

import (
	"cmp"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/taskrecord"
	"github.com/ftrun/ftrun/rank"
)

// rules are what Run and Search do differently.
type rules[T any] interface {
	// runTasks runs up to limit tasks from the stack, without the lock.
	runTasks(limit int) (done int, err error)
	// afterBatch follows each batch.
	afterBatch()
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
	// batchSize is how many tasks run between two polls.
	batchSize int
	// quick is positive until two batches in a row have been slow.
	quick  int
	tasks  int64
	record *taskrecord.Record

	suspects suspects
	progress *progress
	meter    *copyMeter
	stack    stack[T]

	// These are guarded by the progress lock.
	copier    copier[T]
	packer    *packer[T]
	transfers transferTable[T]
	// arrived holds tasks that are yet to go on the stack.
	arrived []item[T]
	steals  int64
	phase   *rank.Phase[message[T]]
	// progressErr is what went wrong during a batch, outside its tasks.
	progressErr error
	thief
}

const (
	// Polling every pollTime costs under 1% and keeps thieves from waiting long.
	pollTime     = 100 * time.Microsecond
	maxBatchSize = 1024
	// hintTime is how long tasks wait behind a long one before hints go out.
	hintTime = 10 * time.Millisecond
)

// run does the job by the given rules.
func (k *worker[T]) run(w *rank.World, name string, r rules[T], first []T) (err error) {
	if err := (*engine.Handle)(w).CheckJob(name); err != nil {
		return err
	}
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
	k.transfers, k.batchSize, k.progress = transferTable[T]{}, 1, newProgress(w, k.serveInBatch, func(err error) { k.progressErr = err })
	defer k.progress.timer.Stop()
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
	k.phase, k.thief, k.progressErr = rank.NewPhase[message[T]](k.w), newThief(k.w), nil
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
		if err := k.runBatch(); err != nil {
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
	return k.answerLifelines()
}

// serveInBatch runs on the progress goroutine. Freezing the stack also ends the batch after
// the present task.
func (k *worker[T]) serveInBatch(waited time.Duration) bool {
	k.stack.freeze()
	if k.progressErr == nil {
		k.progressErr = cmp.Or(k.serve(), k.rules.spread())
	}
	if k.progressErr == nil && waited >= hintTime {
		k.progressErr = k.sendHints()
		k.w.Flush()
	}
	return k.progressErr == nil
}

func (k *worker[T]) runBatch() error {
	start := time.Now()
	k.meter.beginBatch(start)
	done := k.runUnlocked(start)
	k.rules.afterBatch()
	k.tasks += int64(done)
	took := time.Since(start)
	k.meter.endBatch(took)
	fitting := int(time.Duration(done) * pollTime / max(took, 1))
	k.batchSize = max(min(fitting, 2*k.batchSize, maxBatchSize), 1)
	if k.quick--; k.batchSize > 1 {
		k.quick = 2
	}
	return cmp.Or(k.failure, k.progressErr)
}

// runUnlocked takes the lock back however a task ends.
func (k *worker[T]) runUnlocked(start time.Time) int {
	k.stack.thaw()
	k.progress.beginBatch(start, len(k.others) > 0, k.quick > 0)
	defer func() {
		k.record.Task = taskrecord.Key{}
		k.progress.endBatch()
		if value := recover(); value != nil {
			panic(panicError{nameOf(k.running.task), value})
		}
	}()
	done, err := k.rules.runTasks(k.batchSize)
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

func (k *worker[T]) growStack() { k.progress.withLock(func() { k.stack.reserve(1) }) }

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
