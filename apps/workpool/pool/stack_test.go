package pool

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
)

// A thief takes every chance to freeze and rob a stack that is in use.
func TestEachTaskLeavesTheStackOnce(t *testing.T) {
	const tasks = 300_000
	var s stack[int]
	var seen [tasks]atomic.Int32
	var over atomic.Bool
	d := &progress{lock: make(chan struct{}, 1)}
	robbed := make(chan int)
	go func() {
		loot := 0
		for !over.Load() {
			d.tryWithLock(func() {
				s.freeze()
				for _, it := range s.steal(1 + loot%5) {
					seen[it.task].Add(1)
					loot++
				}
			})
			runtime.Gosched()
		}
		robbed <- loot
	}()
	random := rand.New(rand.NewPCG(1, 1))
	for next := 0; next < tasks || s.len() > 0; d.endBatch() {
		s.thaw()
		d.unlock()
		for range 100 {
			pushed := min(random.IntN(3), tasks-next)
			for range pushed {
				if s.full() {
					d.withLock(func() { s.reserve(1) })
				}
				s.push(id{}, next)
				next++
			}
			s.tryReverse(pushed)
			if next%1000 == 0 {
				runtime.Gosched()
			}
			height := s.height()
			if !s.lower(height, height-1) {
				break
			}
			seen[s.slots[height-1].task].Add(1)
		}
	}
	over.Store(true)
	t.Log("the thief got", <-robbed)
	for task := range seen {
		if times := seen[task].Load(); times != 1 {
			t.Fatalf("task %d left %d times", task, times)
		}
	}
}

func TestIDGivesAwayItsParentAndPlace(t *testing.T) {
	parent := id{}
	for _, place := range slices.Repeat([]uint64{0, 1, 77, 1 << 31}, 10) {
		child := parent.child(place)
		if child.parentHigh() != parent.high || child.placeUnder(parent) != place {
			t.Fatalf("child %d of %x is %x", place, parent, child)
		}
		parent = child
	}
}
