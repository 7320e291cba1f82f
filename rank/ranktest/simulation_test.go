package ranktest_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// chatter has goroutines and sleeps, and notes the order in which messages came.
func chatter(notes *strings.Builder) func(*rank.World) error {
	return func(w *rank.World) error {
		for {
			alive, p := w.Alive(), rank.NewPhase[[]byte](w)
			var senders sync.WaitGroup
			for g := range 3 {
				release := p.Hold()
				senders.Go(func() {
					defer release()
					for i, to := range alive {
						time.Sleep(time.Duration(i%2) * time.Millisecond)
						if !p.Doomed() {
							_ = rank.Send(w, to, g, make([]byte, 1<<(6*g+i)))
						}
					}
				})
			}
			_ = p.Send(alive[0], make([]byte, w.Rank()))
			err := p.Run(func(from int, _ []byte) error {
				fmt.Fprint(notes, from, " ")
				return nil
			})
			if senders.Wait(); !rank.IsCrash(err) {
				return err
			}
		}
	}
}

func TestASeedReplaysItsRun(t *testing.T) {
	play := func(seed uint64, transcribe bool) (story, transcript string) {
		var notes, lines strings.Builder
		s := ranktest.Simulation{Ranks: 5, Seed: seed, RandomCrashes: 2}
		if transcribe {
			s.Transcript = &lines
		}
		result, err := s.Run(t, chatter(&notes))
		return fmt.Sprint(notes.String(), result, err), lines.String()
	}
	stories := map[string]bool{}
	const seeds = 100
	for seed := range uint64(seeds) {
		story, transcript := play(seed, true)
		_, again := play(seed, true)
		if silent, _ := play(seed, false); transcript != again || story != silent || !strings.Contains(transcript, "writes") {
			t.Fatalf("seed %d gave two runs: %q and %q", seed, story, silent)
		}
		stories[story] = true
	}
	if len(stories) < seeds/3 {
		t.Errorf("%d seeds gave only %d runs", seeds, len(stories))
	}
}

func TestSimulatedCrashesAreSurvived(t *testing.T) {
	crashes := 0
	for seed := range uint64(300) {
		s := ranktest.Simulation{Ranks: 6, Hosts: 3, Seed: seed, RandomCrashes: 3, Crashes: []ranktest.Crash{{Rank: 2, At: ranktest.AtStep(1)}}}
		result, err := s.Run(t, countRanks)
		var count int
		_, _ = fmt.Sscan(result.Text, &count)
		if err != nil || !slices.Contains(result.Crashed, 2) || count < 6-len(result.Crashed) || count > 5 {
			t.Fatal(result, err)
		}
		crashes += len(result.Crashed) - 1
	}
	if crashes < 200 {
		t.Errorf("only %d random crashes struck", crashes)
	}
}

func TestSimulatedFailuresNameTheirSeed(t *testing.T) {
	for want, fn := range map[string]func(*rank.World) error{
		"seed 7: rank 1: oops": func(w *rank.World) error {
			if w.Rank() == 1 {
				return errors.New("oops")
			}
			return w.Barrier()
		},
		"rank 0 waits in Recv(from 1, tag 5)\nrank 1 is in its own code": func(w *rank.World) error {
			if w.Rank() == 1 {
				select {}
			}
			_, _, err := rank.Recv[int](context.Background(), w, 1, 5)
			return err
		},
		"seed 7: no rank survived": func(*rank.World) error {
			ranktest.CrashHere()
			return nil
		},
	} {
		if _, err := (ranktest.Simulation{Ranks: 2, Seed: 7}).Run(t, fn); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
