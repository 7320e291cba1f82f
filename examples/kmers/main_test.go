package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// serial computes the program's line without the library.
func serial(genome int) string {
	counts := map[uint64]uint32{}
	for read := range genome / 10 {
		eachKmer(genome, read, func(kmer uint64) { counts[kmer]++ })
	}
	var all summary
	seen := map[uint64]bool{}
	for first, count := range counts {
		if seen[first] {
			continue
		}
		seen[first] = true
		members, least := []uint64{first}, mix(first)
		for i := 0; i < len(members) && count >= solid; i++ {
			for e := range uint64(8) {
				if next := (edge{members[i], e}).to(); counts[next] >= solid && !seen[next] {
					seen[next], members, least = true, append(members, next), min(least, mix(next))
				}
			}
		}
		for _, kmer := range members {
			all.add(kmer, node{label: least, count: counts[kmer]})
		}
	}
	return fmt.Sprintf("%+v\n", all)
}

func program(job keyed.Job, genome int) func(*rank.World) error {
	return func(w *rank.World) error { return kmers(w, job, genome) }
}

func TestMatchesTheSerialAnswerAtAnyRankCount(t *testing.T) {
	for _, ranks := range []int{1, 5, 16} {
		if result, err := (ranktest.Job{Ranks: ranks}).Run(program(keyed.Job{}, 3000)); err != nil || result.Text != serial(3000) {
			t.Errorf("%d ranks gave %q, %v; want %q", ranks, result.Text, err, serial(3000))
		}
	}
}

func TestSimulatedCrashesChangeNothing(t *testing.T) {
	for seed := range 6 {
		job := ranktest.Simulation{Ranks: 2 + seed%3, Seed: uint64(seed), RandomCrashes: 3}
		if result, err := job.Run(t, program(keyed.Job{Blocks: 5, Interval: time.Millisecond}, 130)); err != nil || result.Text != serial(130) {
			t.Fatalf("got %q, %v; want %q", result.Text, err, serial(130))
		}
	}
}

func TestATooShortGenomeIsRefused(t *testing.T) {
	if _, err := (ranktest.Job{Ranks: 2}).Run(program(keyed.Job{}, 100)); err == nil || !strings.Contains(err.Error(), "must be over 100") {
		t.Error(err)
	}
}
