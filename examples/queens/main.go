// Queens counts the ways to place N queens on an N by N board so that none
// attacks another. It has no recovery code: the work pool gives the exact count
// whichever ranks crash.
//
// The examples are a module of their own. Build and run this one from the root of
// the repository:
//
//	go build -o bin/ ./launcher/ftrun
//	go build -C examples -o ../bin/ ./queens
//	bin/ftrun -np 8 --kill 0-3@token bin/queens 12
//
// That prints 14200.
package main

import (
	"fmt"
	"os"
	"strconv"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

const (
	// maxN is the largest board whose count is known, and so known to fit an int64.
	maxN = 27

	// serialRows is how many of the last rows one task fills by itself. A task for
	// each queen would cost more than its work, while tasks that are too large leave
	// too few to share.
	serialRows = 8
)

func main() {
	rank.Main(func(w *rank.World) error { return queens(w, os.Args[1:]) })
}

// queens is what each rank runs. It parses the arguments here and not in main, so
// that a mistake is printed once and not by every rank.
func queens(w *rank.World, args []string) error {
	n, err := parseSize(args)
	if err != nil {
		return err
	}
	count, _, err := pool.Run(w, pool.Job[board, int64]{
		Seeds:   []board{{size: n}},
		Run:     search,
		Combine: func(a, b int64) int64 { return a + b },
	})
	if err != nil {
		return err
	}
	// Any one rank might die before it prints, so all of them give the answer.
	w.SetResult(strconv.FormatInt(count, 10))
	return nil
}

// search does one task. It depends on the board alone, because a task whose rank
// crashes runs again and must spawn the same tasks in the same order.
func search(b board, count *int64, spawn func(board)) error {
	if b.size-b.row <= serialRows {
		*count += b.solutions()
		return nil
	}
	for next := range b.moves {
		spawn(next)
	}
	return nil
}

// A board has a queen in each row above row. It holds no pointers, so it travels
// between ranks as a plain copy of memory.
type board struct {
	size, row int
	// Bit c is set if a queen attacks column c of row along that line.
	down, left, right uint32
}

// moves yields the board with a queen added on each safe square of the next row.
func (b board) moves(yield func(board) bool) {
	safe := (1<<b.size - 1) &^ (b.down | b.left | b.right)
	for ; safe != 0; safe &= safe - 1 {
		queen := safe & -safe
		if !yield(board{
			size:  b.size,
			row:   b.row + 1,
			down:  b.down | queen,
			left:  (b.left | queen) << 1,
			right: (b.right | queen) >> 1,
		}) {
			return
		}
	}
}

// solutions counts the ways to fill the remaining rows.
func (b board) solutions() int64 {
	if b.row == b.size {
		return 1
	}
	var count int64
	for next := range b.moves {
		count += next.solutions()
	}
	return count
}

func parseSize(args []string) (int, error) {
	if len(args) != 1 {
		return 0, usageError("want one argument, got %d", len(args))
	}
	n, err := strconv.Atoi(args[0])
	if err != nil || n < 1 || n > maxN {
		return 0, usageError("N must be a whole number from 1 to %d, not %q", maxN, args[0])
	}
	return n, nil
}

func usageError(format string, args ...any) error {
	return rank.WithExitCode(fmt.Errorf(format+"; usage: queens N", args...), 2)
}
