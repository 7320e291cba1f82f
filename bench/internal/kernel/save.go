package kernel

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/bench/internal/stats"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
)

// entryBytes is the size of a key and its value.
const entryBytes = 16

// Saving says how to run Save.
type Saving struct {
	// Rounds is how many follow the first save.
	Keys, Rounds int
	// MessageBytes is the most that one of the plain sends carries.
	MessageBytes int
}

// Saves holds the further figures of Save. All but the first are of the later rounds, as medians.
type Saves struct {
	FirstMicros     float64 `json:"first_save_us"`
	UnchangedMicros float64 `json:"unchanged_save_us"`
	SendMicros      float64 `json:"send_us"`
	// OverSend divides each save by the send of its round.
	OverSend float64 `json:"save_over_send"`
}

// A saveRound holds times in seconds.
type saveRound struct{ changed, unchanged, send float64 }

// Save times saves of a map whose entries have all changed, saves with no change, and plain sends
// of as many bytes to the next rank, in turn.
func Save(w *rank.World, s Saving) (Result, error) {
	if err := needPair(w, "save"); err != nil {
		return Result{}, err
	}
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	var rounds []saveRound
	err := keyed.Run(w, keyed.Job{Interval: noSaves}, func(p *keyed.Program) (err error) {
		if lost := w.Lost(); len(lost) > 0 {
			return fmt.Errorf("save is void after a crash: ranks %v were lost", lost)
		}
		rounds, err = s.run(w, p)
		return err
	})
	if err != nil {
		return Result{}, err
	}
	memory, err := peakMemory(w)
	if err != nil {
		return Result{}, err
	}
	result := summarizeSaves(rounds[0], rounds[1:])
	result.Keys, result.Memory = s.Keys, &memory
	return share(w, result)
}

// run makes a first round, which also warms up the sends, and then s.Rounds more. It needs no
// Once around its collectives, since a crash ends the benchmark.
func (s Saving) run(w *rank.World, p *keyed.Program) ([]saveRound, error) {
	entries := keyed.NewMap[uint64, uint64](p)
	if err := p.Range(s.Keys, func(i int) { entries.Insert(mix(uint64(i)), 0) }); err != nil {
		return nil, err
	}
	owned := 0
	if err := entries.Visit(func(uint64, *uint64) { owned++ }); err != nil {
		return nil, err
	}
	plain, err := newShift(w, owned*entryBytes, s.MessageBytes)
	if err != nil {
		return nil, err
	}
	rounds := make([]saveRound, 1+s.Rounds)
	for i := range rounds {
		if err := entries.Visit(func(_ uint64, value *uint64) { *value++ }); err != nil {
			return nil, err
		}
		if rounds[i].changed, err = betweenBarriers(w, p.Save); err != nil {
			return nil, err
		}
		if rounds[i].unchanged, err = betweenBarriers(w, p.Save); err != nil {
			return nil, err
		}
		if rounds[i].send, err = betweenBarriers(w, plain.run); err != nil {
			return nil, err
		}
	}
	if err := plain.check(); err != nil {
		return nil, err
	}
	got, err := keyed.Reduce(entries, func(t *tally, key, value uint64) { t.add(key, int64(value)) }, tally.plus)
	if err != nil {
		return nil, err
	}
	var mine tally
	for i := w.Rank(); i < s.Keys; i += w.Size() {
		mine.add(mix(uint64(i)), int64(len(rounds)))
	}
	want, err := rank.Allreduce(w, mine, tally.plus)
	if err != nil {
		return nil, err
	}
	return rounds, got.check(want)
}

// betweenBarriers returns how long all ranks took for a call.
func betweenBarriers(w *rank.World, call func() error) (seconds float64, err error) {
	if err := w.Barrier(); err != nil {
		return 0, err
	}
	start := time.Now()
	if err := call(); err != nil {
		return 0, err
	}
	err = w.Barrier()
	return time.Since(start).Seconds(), err
}

func summarizeSaves(first saveRound, later []saveRound) Result {
	median := func(figure func(saveRound) float64) float64 {
		values := make([]float64, len(later))
		for i, r := range later {
			values[i] = figure(r)
		}
		return stats.Summarize(values).Median
	}
	result := Result{
		Benchmark: "save", Value: 1e6 * median(func(r saveRound) float64 { return r.changed }), Unit: "us",
		Collectives: &Collectives{Iterations: len(later)},
		Saves: &Saves{
			FirstMicros:     1e6 * first.changed,
			UnchangedMicros: 1e6 * median(func(r saveRound) float64 { return r.unchanged }),
			SendMicros:      1e6 * median(func(r saveRound) float64 { return r.send }),
			OverSend:        median(func(r saveRound) float64 { return r.changed / r.send }),
		},
	}
	for _, r := range later {
		result.Seconds += r.changed
	}
	return result
}
