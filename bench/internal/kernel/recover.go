package kernel

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/rank"
)

// callsBeforeKill is how many allreduces the victim takes part in.
const callsBeforeKill = 10

// Recovery holds the further figures of Recover and DetectCrashes.
type Recovery struct {
	Crashed []int `json:"crashed"`
}

// Recover has the victim kill itself in a loop of 8-byte allreduces. It reports
// the time from the kill until the last survivor on the victim's machine has the
// sum over exactly the survivors.
func Recover(w *rank.World, victim int, clock Clock) (Result, error) {
	if err := needPair(w, "recover"); err != nil {
		return Result{}, err
	}
	ids, err := rank.Allgather(w, clock.ID)
	if err != nil {
		return Result{}, err
	}
	k, err := planKill(w, "recover", victim, ids)
	if err != nil {
		return Result{}, err
	}
	defer k.close()
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	crashed, err := sumThroughKill(w, victim, func() error { return k.die(clock) })
	if err != nil {
		return Result{}, err
	}

	var mine span
	if clock.ID == ids[victim] {
		mine.Recovered = clock.now()
	}
	if mine.Killed, err = k.time(w); err != nil {
		return Result{}, err
	}
	all, err := rank.Allreduce(w, mine, func(a, b span) span { return span{max(a.Killed, b.Killed), max(a.Recovered, b.Recovered)} })
	micros := float64(all.Recovered-all.Killed) / 1e3
	return Result{Benchmark: "recover", Value: micros, Unit: "us", Ranks: w.Size(), Seconds: micros / 1e6, Recovery: &Recovery{crashed}}, err
}

// A span holds two readings of the victim's clock, each zero where it is unknown.
type span struct{ Killed, Recovered int64 }

// sumThroughKill repeats an allreduce until it has succeeded without the victim.
func sumThroughKill(w *rank.World, victim int, die func() error) (crashed []int, _ error) {
	want := w.Size() * (w.Size() + 1) / 2
	for call := 1; ; call++ {
		sum, err := rank.Allreduce(w, w.Rank()+1, func(a, b int) int { return a + b })
		switch crash, isCrash := errors.AsType[*rank.CrashError](err); {
		case isCrash && slices.Equal(crash.Lost, []int{victim}):
			crashed, want = crash.Lost, want-victim-1
		case err != nil:
			return nil, err
		case sum != want:
			return nil, fmt.Errorf("an allreduce gave %d, not %d", sum, want)
		case crashed != nil:
			return crashed, nil
		case call == callsBeforeKill && w.Rank() == victim:
			return nil, die()
		}
	}
}
