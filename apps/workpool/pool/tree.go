package pool

import (
	"cmp"
	"fmt"

	"github.com/ftrun/ftrun/internal/taskrecord"
	"github.com/ftrun/ftrun/rank"
)

// A tree is a rank's part in Run, whose rule is that each task counts once.
type tree[T, R any] struct {
	worker[T]
	job    Job[T, R]
	result R
	// spawned is how many tasks the running one has spawned.
	spawned uint64
	orphans *orphans
	// respawned holds the orphans that this batch has spawned again.
	respawned []item[T]
	// changed names a task that did something else when it ran again. It is found
	// during a batch, and becomes the blame after it.
	changed, blame string
	total          summary[R]
}

func (t *tree[T, R]) runTasks(limit int) (done int, err error) {
	// A closure is called faster than a method of a generic type.
	spawn := func(task T) {
		child := t.running.id.child(t.spawned)
		t.spawned++
		if !t.spawnCopier.Immutable {
			if task = t.own(task); t.failure != nil {
				return
			}
		}
		if t.stack.full() {
			t.growStack()
		}
		// This is push, whose call and copy would show with tiny tasks.
		height := t.stack.height()
		slot := &t.stack.slots[height]
		slot.id, slot.task = child, task
		t.stack.top.Store(int64(height + 1))
	}
	run, suspects := t.job.Run, t.suspects.all()
	for ; done < limit && err == nil && t.failure == nil; done++ {
		height := t.stack.height()
		if !t.stack.lower(height, height-1) {
			break
		}
		top := &t.stack.slots[height-1]
		// By way of registers, since a wide copy would wait for the push's narrow stores.
		high, low, task := top.id.high, top.id.low, top.task
		t.running.id, t.running.task, t.spawned, t.record.Task = id{high, low}, task, 0, taskrecord.Key{High: high, Low: low}
		if suspects != nil {
			t.nameIfSuspect(suspects)
		}
		if t.orphans.hasParent(high) {
			err = t.runAgain(spawn)
		} else {
			err = run(task, &t.result, spawn)
		}
	}
	return done, err
}

// runAgain runs the parent of orphans, and checks that it spawns them again.
func (t *tree[T, R]) runAgain(spawn func(T)) error {
	name := nameOf(t.running.task)
	noteChange := func(change string) {
		t.changed = cmp.Or(t.changed, fmt.Sprintf("task %s ran again after a crash and %s, so it or a task that led to it has changed", name, change))
	}
	err := t.job.Run(t.running.task, &t.result, func(task T) {
		child := t.running.id.child(t.spawned)
		before, isOrphan := t.orphans.digests[child]
		if !isOrphan {
			spawn(task)
			return
		}
		t.spawned++
		task = t.own(task)
		digest, err := t.spawnCopier.digest(task)
		if t.failure = cmp.Or(t.failure, err); digest != before {
			noteChange(fmt.Sprintf("spawned %s as its child %d, where it had spawned another", nameOf(task), t.spawned))
		}
		t.respawned = append(t.respawned, item[T]{child, task})
	})
	if least := t.orphans.leastChildren(t.running.id); t.spawned < least {
		noteChange(fmt.Sprintf("spawned %d tasks, where it had spawned at least %d", t.spawned, least))
	}
	return err
}

func (t *tree[T, R]) afterBatch() {
	for _, it := range t.respawned {
		t.transfers.sent(it)
	}
	t.respawned, t.blame = nil, t.changed
}

func (t *tree[T, R]) spread() error {
	if t.blame == "" || t.halted {
		return nil
	}
	t.halted = true
	return t.sendAll(t.others, message[T]{kind: kindHalt})
}

func (*tree[T, R]) hear([]byte) error { return nil }

func (*tree[T, R]) exportID(task id) id { return task }

func (t *tree[T, R]) adopt(open []claim) { t.orphans = newOrphans(open) }

func (t *tree[T, R]) isOrphan(task id) (is bool) {
	if t.orphans != nil {
		_, is = t.orphans.digests[task]
	}
	return is
}

func (*tree[T, R]) prepare() error { return nil }

type summary[R any] struct {
	result R
	share
	// balance adds up the transfer tables, which cancel if every task ran once.
	balance uint64
	blame   string
}

func (t *tree[T, R]) conclude() error {
	mine := summary[R]{t.result, t.share(), t.transfers.balance(), t.blame}
	total, err := rank.Allreduce(t.w, mine, func(a, b summary[R]) summary[R] {
		return summary[R]{t.job.Combine(a.result, b.result), a.add(b.share), a.balance + b.balance, cmp.Or(a.blame, b.blame)}
	})
	if err == nil && total.blame == "" && total.balance != 0 {
		total.blame, err = t.blameAncestor()
	}
	if err == nil && total.blame != "" {
		err = fmt.Errorf("%w: %s", ErrNotDeterministic, total.blame)
	}
	if err == nil {
		t.total = total
	}
	return err
}

// blameAncestor names an orphan whose parent never ran again.
func (t *tree[T, R]) blameAncestor() (string, error) {
	open, err := t.exchangeClaims()
	if err != nil {
		return "", err
	}
	var name string
	for _, c := range open {
		if e := t.transfers[c.id]; e.net != 0 {
			name = nameOf(e.task)
			break
		}
	}
	name, err = rank.Allreduce(t.w, name, func(a, b string) string { return cmp.Or(a, b) })
	return fmt.Sprintf("task %s was spawned before a crash and not again after it, so a task that led to it has changed", name), err
}
