// Saver catches SIGTERM, and then does what its first argument says:
//
//	return   return nil at once
//	save     wait for the file "go", agree with the survivors, and return status 75
//	fail     return an error at once
//
// Without a signal, it meets the others once the file "finish" exists.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/rank"
)

const statusSaved = 75

func main() {
	stop := make(chan os.Signal, 8)
	signal.Notify(stop, syscall.SIGTERM)
	err := rank.Run(context.Background(), func(w *rank.World) error {
		fmt.Fprintln(os.Stderr, "ready", w.Rank(), os.Getpid())
		for len(stop) == 0 {
			if exists("finish") {
				meet(w)
				w.SetResult(fmt.Sprint("lost ", w.Lost()))
				return nil
			}
		}
		fmt.Fprintln(os.Stderr, "stopping")
		switch os.Args[1] {
		case "return":
			return nil
		case "fail":
			return errors.New("interrupted")
		}
		for !exists("go") {
			continue
		}
		meet(w)
		// The others' ends must not cut this rank short.
		for w.Rank() == 0 && exists("hold") {
			continue
		}
		fmt.Println("saved without", w.Lost())
		return rank.WithExitCode(errors.New("the work is saved"), statusSaved)
	})
	if fmt.Println("closed after", len(stop), "SIGTERM"); err != nil {
		os.Exit(statusSaved)
	}
}

func meet(w *rank.World) {
	for rank.IsCrash(w.Barrier()) {
		continue
	}
}

func exists(path string) bool {
	time.Sleep(10 * time.Millisecond)
	_, err := os.Stat(path)
	return err == nil
}
