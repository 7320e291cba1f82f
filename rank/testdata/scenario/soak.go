package main

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

// A board is memory that all ranks share, outside the library's knowledge. For
// each phase it counts the handlers that have begun or ended.
type board [1 << 12]atomic.Int64

func openBoard(path string) (*board, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	const size = int(unsafe.Sizeof(board{}))
	if err := file.Truncate(int64(size)); err != nil {
		return nil, err
	}
	memory, err := syscall.Mmap(int(file.Fd()), 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	return (*board)(unsafe.Pointer(&memory[0])), nil
}

// A node is a task whose subtree has exactly size nodes.
type node struct{ id, size uint64 }

func (n node) children(visit func(node)) {
	hash := (n.id ^ n.id>>29) * 0xbf58476d1ce4e5b9
	left := (hash >> 20) % n.size
	for i, size := range [2]uint64{left, n.size - 1 - left} {
		if size > 0 {
			visit(node{hash + uint64(i) + 1, size})
		}
	}
}

type tally struct{ nodes, checksum uint64 }

func (t *tally) count(n node)        { t.nodes, t.checksum = t.nodes+1, t.checksum+n.id }
func (t tally) plus(o tally) tally   { return tally{t.nodes + o.nodes, t.checksum + o.checksum} }
func (t *tally) countSubtree(n node) { t.count(n); n.children(t.countSubtree) }

// soak takes a board's path, a number of rounds and a number of tasks. Each round
// walks a tree by messages, starting over after a crash, and then on the pool.
func soak(w *rank.World, args []string) error {
	shared, err := openBoard(args[0])
	if err != nil {
		return err
	}
	rounds, _ := strconv.Atoi(args[1])
	tasks, _ := strconv.ParseUint(args[2], 10, 64)
	var atEnd []int64 // the board's count as each phase ended here
	var total tally
	for round := range rounds {
		for again := true; again; again = rank.IsCrash(err) {
			err = meet(w, int(tasks))
		}
		if err != nil {
			return err
		}
		root := node{uint64(round) + 1, tasks}
		var want tally
		want.countSubtree(root)
		var scattered tally
		for again := true; again; again = rank.IsCrash(err) {
			scattered, err = scatter(w, root, shared, &atEnd)
		}
		if err != nil {
			return err
		}
		pooled, _, err := pool.Run(w, pool.Job[node, tally]{
			Seeds: []node{root},
			Run: func(n node, t *tally, spawn func(node)) error {
				if t.count(n); n.id%512 == 0 {
					time.Sleep(100 * time.Microsecond)
				}
				n.children(spawn)
				return nil
			},
			Combine: tally.plus,
		})
		if err != nil {
			return err
		}
		if scattered != want || pooled != want {
			return fmt.Errorf("round %d: messages gave %v and the pool %v, want %v", round, scattered, pooled, want)
		}
		total = total.plus(pooled)
	}
	for phase, count := range atEnd {
		if now := shared[phase].Load(); now != count {
			return fmt.Errorf("a handler ran after the end of phase %d: its count went from %d to %d", phase, count, now)
		}
	}
	w.SetResult(fmt.Sprint(total.nodes))
	return nil
}

func scatter(w *rank.World, root node, shared *board, atEnd *[]int64) (tally, error) {
	// The barrier lets the phase run on the survivors of all crashes known so far.
	if err := w.Barrier(); err != nil {
		return tally{}, err
	}
	alive, handlers := w.Alive(), &shared[len(*atEnd)]
	p := rank.NewPhase[node](w)
	send := func(n node) { _ = p.Send(alive[n.id%uint64(len(alive))], n) }
	if slices.Index(alive, w.Rank()) == 0 {
		send(root)
	}
	var mine tally
	err := p.Run(func(_ int, n node) error {
		handlers.Add(1)
		defer handlers.Add(1)
		if mine.count(n); n.id%2048 == 0 {
			time.Sleep(time.Millisecond)
		}
		n.children(send)
		return nil
	})
	*atEnd = append(*atEnd, handlers.Load())
	if err != nil {
		return tally{}, err
	}
	return rank.Allreduce(w, mine, tally.plus)
}

// meet has all pairs of ranks dial each other at once, and then adds up a slice.
func meet(w *rank.World, length int) error {
	alive := w.Alive()
	names, err := rank.Alltoall(w, slices.Repeat([]int{w.Rank() + 1}, w.Size()))
	if err != nil {
		return err
	}
	sums := make([]int32, length)
	if err := rank.AllreduceEach(w, sums, slices.Repeat([]int32{1}, length), func(into, other []int32) {
		for i, v := range other {
			into[i] += v
		}
	}); err != nil {
		return err
	}
	if slices.ContainsFunc(alive, func(r int) bool { return names[r] != r+1 }) || slices.ContainsFunc(sums, func(sum int32) bool { return int(sum) != len(alive) }) {
		return fmt.Errorf("ranks %v met as %v, or their sums are wrong", alive, names)
	}
	return nil
}
