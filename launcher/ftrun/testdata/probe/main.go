// Probe is a program on the library that behaves as its first argument says.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/rank"
)

type statusError int

func (e statusError) Error() string { return "the input is bad" }
func (e statusError) ExitCode() int { return int(e) }

func main() {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, syscall.SIGUSR1, syscall.SIGUSR2)
	go func() {
		for received := range signals {
			fmt.Println("got", received)
		}
	}()
	rank.Main(func(w *rank.World) error {
		mode, argument := os.Args[1], strings.Join(os.Args[2:], " ")
		switch mode {
		case "ring":
			return ring(w, func() {})
		case "until":
			// Every rank stays active until the file exists.
			return ring(w, func() { until(w, argument, func() { time.Sleep(10 * time.Millisecond) }) })
		case "compute":
			length, err := time.ParseDuration(argument)
			if err != nil {
				return err
			}
			end := time.Now().Add(length)
			return ring(w, func() {
				for time.Now().Before(end) {
					continue
				}
			})
		case "chatter":
			return ring(w, func() {
				until(w, argument, func() {
					w.Progress(600, "widgets")
					fmt.Print("rank ", w.Rank())
					time.Sleep(150 * time.Millisecond)
					fmt.Println(" says hello")
				})
			})
		case "flood":
			if w.Rank() == 0 {
				go func() {
					for {
						fmt.Println(strings.Repeat("x", 999))
					}
				}()
			}
			return ring(w, func() { until(w, argument, func() { time.Sleep(10 * time.Millisecond) }) })
		case "deadlock":
			fmt.Fprintln(os.Stderr, "ready")
			if w.Rank() == 0 {
				rank.NewPhase[int](w).Hold()
				time.Sleep(time.Hour)
			}
			if w.Rank() == 2 {
				_, _, err := rank.Recv[int](context.Background(), w, 0, 7)
				return err
			}
			return rank.NewPhase[int](w).Run(func(int, int) error { return nil })
		case "all-receive":
			_, _, err := rank.Recv[int](context.Background(), w, 1-w.Rank(), 7)
			return err
		case "stuck-teams":
			// The first team has had a phase more, and waits in a group. The second waits in a phase.
			_, err := rank.Teams(w, w.Rank()/2, 0, func(team *rank.World) (int, error) {
				fmt.Fprintln(os.Stderr, "ready")
				pair, err := team.Split(7, 0)
				for range 2 - w.Rank()/2 {
					if err == nil && w.Rank() != 3 {
						err = rank.NewPhase[int](team).Run(func(int, int) error { return nil })
					}
				}
				if err == nil && w.Rank() == 0 {
					err = pair.Barrier()
				} else if err == nil {
					_, _, err = rank.Recv[int](context.Background(), team, 0, 5)
				}
				return 0, err
			})
			return err
		case "own-result":
			for rank.IsCrash(w.Barrier()) {
				continue
			}
			w.SetResult(fmt.Sprint("from ", w.Rank()))
			return nil
		case "unseen-crash":
			if w.Rank() == 1 {
				_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
				time.Sleep(time.Hour)
			}
			return nil
		case "child":
			child := exec.Command(os.Args[0], "own-result")
			child.Stdout, child.Stderr = os.Stdout, os.Stderr
			return child.Run()
		case "all-fail":
			return statusError(7)
		}
		if w.Rank() == 1 {
			return misbehave(mode)
		}
		return w.Barrier()
	})
}

var nowhere *int

func misbehave(mode string) error {
	switch mode {
	case "error":
		return errors.New("the disk is full")
	case "panic":
		panic("out of cheese")
	case "nil":
		*nowhere++
	case "nil-aside":
		go func() { *nowhere++ }()
		time.Sleep(time.Hour)
	case "exit-0":
		os.Exit(0)
	case "exit-3":
		os.Exit(3)
	case "exit-137":
		os.Exit(137)
	}
	return fmt.Errorf("no mode %q", mode)
}

var announced bool

func until(w *rank.World, path string, pause func()) {
	if !announced {
		announced = true
		fmt.Fprintln(os.Stderr, "ready", w.Rank(), os.Getpid())
	}
	for _, err := os.Stat(path); err != nil; _, err = os.Stat(path) {
		pause()
	}
}

// ring has each rank send to the next and run work in its handler, until a phase
// loses nobody.
func ring(w *rank.World, work func()) error {
	pids, err := rank.Allgather(w, os.Getpid())
	for ; rank.IsCrash(err); pids, err = rank.Allgather(w, os.Getpid()) {
		continue
	}
	if err != nil {
		return err
	}
	go func() {
		for ; ; time.Sleep(5 * time.Millisecond) {
			for peer, pid := range pids {
				if pid != 0 && w.KnownDead(peer) {
					if pids[peer] = 0; proc.Alive(pid) {
						panic(fmt.Sprintf("rank %d was declared dead while it lived", peer))
					}
					fmt.Fprintf(os.Stderr, "rank %d knows that %d is dead\n", w.Rank(), peer)
				}
			}
			if len(pids) > 16 {
				return
			}
		}
	}()
	for {
		phase, alive := rank.NewPhase[int](w), w.Alive()
		for i, peer := range alive {
			if peer == w.Rank() {
				_ = phase.Send(alive[(i+1)%len(alive)], 1)
			}
		}
		if err := phase.Run(func(int, int) error { work(); return nil }); !rank.IsCrash(err) {
			w.SetResult(fmt.Sprint("lost ", w.Lost()))
			return err
		}
	}
}
