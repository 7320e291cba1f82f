package search

import (
	"container/heap"
	"math"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
)

// A level holds what waits at one distance, or in one span of distances.
type level struct {
	// number is the distance over the queue's width, rounded down.
	number float64
	// slots[taken:] wait to be expanded.
	slots []partition.Slot
	taken int
}

func (l *level) empty() bool { return l.taken == len(l.slots) }

// recentLevels spares the map for nearly every vertex that is queued.
const recentLevels = 512

// queue yields levels nearest first. Only the distances in use have a level,
// since a long graph has millions of them.
type queue struct {
	width    Distance
	levels   levelHeap
	byNumber map[float64]*level
	recent   [recentLevels]*level
	spare    []*level
}

func (q *queue) recentAt(number float64) **level {
	return &q.recent[uint64(int64(number))%recentLevels]
}

// start returns about the least distance of a level.
func (q *queue) start(l *level) Distance { return min(l.number*q.width, Unreached/2) }

// levelOf returns the level for a distance, which lasts until nearest finds it
// empty.
func (q *queue) levelOf(distance Distance) *level {
	number := math.Floor(distance / q.width)
	recent := q.recentAt(number)
	if *recent == nil || (*recent).number != number {
		*recent = q.open(number)
	}
	return *recent
}

func (q *queue) open(number float64) *level {
	l := q.byNumber[number]
	if l != nil {
		return l
	}
	if last := len(q.spare) - 1; last >= 0 {
		l, q.spare = q.spare[last], q.spare[:last]
	} else {
		l = new(level)
	}
	if q.byNumber == nil {
		q.byNumber = map[float64]*level{}
	}
	l.number, q.byNumber[number] = number, l
	heap.Push(&q.levels, l)
	return l
}

// nearest returns the nearest level that is not empty, or nil. The caller takes
// from it.
func (q *queue) nearest() *level {
	for len(q.levels) > 0 {
		l := q.levels[0]
		if !l.empty() {
			return l
		}
		heap.Pop(&q.levels)
		delete(q.byNumber, l.number)
		l.slots, l.taken = l.slots[:0], 0
		q.spare, *q.recentAt(l.number) = append(q.spare, l), nil
	}
	return nil
}

// levelHeap implements heap.Interface.
type levelHeap []*level

func (h levelHeap) Len() int           { return len(h) }
func (h levelHeap) Less(i, j int) bool { return h[i].number < h[j].number }
func (h levelHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *levelHeap) Push(l any)        { *h = append(*h, l.(*level)) }

func (h *levelHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
