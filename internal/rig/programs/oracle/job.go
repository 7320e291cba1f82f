// Package oracle judges a job from above. The ranks tell it what they are about to
// do and what came of it, and it answers with an error if a promise of the manual
// is broken. It imports nothing of the library.
//
// A job is a series of rounds. Each ends, on every rank, with one outcome: that of
// the round's last call, or a crash that a receive reported sooner.
//
// Only one goroutine may call it at a time.
package oracle

import (
	"fmt"
	"slices"
)

// A Job is all that is known of one run.
type Job struct {
	ranks []view
	// clock orders the beginnings and ends of sends.
	clock  int
	mail   post
	phases map[int]*Phase
}

// A view is what one rank has done and been told.
type view struct {
	dead, returned bool
	// waiting is set inside a blocking call.
	waiting bool
	// calls counts the rounds whose last call the rank has begun.
	calls int
	// story holds the outcome of each round, so its length is the present round.
	story []string
	lost  []int
	// floor is how many ranks were lost at the last DiscardStale.
	floor int
}

// New returns the oracle of a job of so many ranks.
func New(size int) *Job {
	return &Job{ranks: make([]view, size), mail: make(post, size), phases: map[int]*Phase{}}
}

// Crash notes that a rank has died.
func (j *Job) Crash(rank int) { j.ranks[rank].dead = true }

// Dead reports whether a rank has died, whoever knows of it.
func (j *Job) Dead(rank int) bool { return j.ranks[rank].dead }

// AnyDead reports whether some rank has died.
func (j *Job) AnyDead() bool {
	return slices.ContainsFunc(j.ranks, func(v view) bool { return v.dead })
}

// Return notes that a rank's function is about to return.
func (j *Job) Return(rank int) { j.ranks[rank].returned = true }

// Wait notes that a rank enters or leaves a blocking call.
func (j *Job) Wait(rank int, waiting bool) { j.ranks[rank].waiting = waiting }

// Laggard returns a live rank that is in a blocking call of a round which rank has
// left. It must get out with no help from that rank's own code.
func (j *Job) Laggard(rank int) (laggard int, found bool) {
	laggard = slices.IndexFunc(j.ranks, func(v view) bool {
		return v.waiting && !v.dead && len(v.story) < len(j.ranks[rank].story)
	})
	return laggard, laggard >= 0
}

// Lost returns the ranks that a rank has been told are lost.
func (j *Job) Lost(rank int) []int { return j.ranks[rank].lost }

// Lose judges the news that further ranks are lost.
func (j *Job) Lose(rank int, lost []int) error {
	v := &j.ranks[rank]
	if len(lost) == 0 || !slices.IsSorted(lost) {
		return fmt.Errorf("a crash names the ranks %v", lost)
	}
	for _, r := range lost {
		if !j.ranks[r].dead || slices.Contains(v.lost, r) {
			return fmt.Errorf("a crash names rank %d, which lives or was named before", r)
		}
		v.lost = append(v.lost, r)
	}
	slices.Sort(v.lost)
	return nil
}

// Alive returns the ranks that a rank has not been told are lost.
func (j *Job) Alive(rank int) []int {
	alive := make([]int, 0, len(j.ranks))
	for r := range j.ranks {
		if !j.IsLost(rank, r) {
			alive = append(alive, r)
		}
	}
	return alive
}

// IsLost reports whether a rank has been told that another is lost.
func (j *Job) IsLost(rank, other int) bool {
	_, found := slices.BinarySearch(j.ranks[rank].lost, other)
	return found
}

// Call notes that a rank begins its round's last call.
func (j *Job) Call(rank int) { j.ranks[rank].calls = len(j.ranks[rank].story) + 1 }

// Succeed judges the success of that call.
func (j *Job) Succeed(rank int) error {
	for r, v := range j.ranks {
		if v.calls < j.ranks[rank].calls && !j.IsLost(rank, r) {
			return fmt.Errorf("early: the call succeeded before rank %d had made it", r)
		}
	}
	return nil
}

// EndRound takes a round's outcome, in words that all survivors must share.
func (j *Job) EndRound(rank int, outcome string) {
	j.ranks[rank].story = append(j.ranks[rank].story, outcome)
}

// OneStory compares the survivors' outcomes. A rank that died may have heard a
// verdict that died with it.
func (j *Job) OneStory() error {
	var longest []string
	var teller int
	for r, v := range j.ranks {
		if v.dead {
			continue
		}
		for round := range min(len(v.story), len(longest)) {
			if v.story[round] != longest[round] {
				return fmt.Errorf("two stories: round %d gave rank %d %q and rank %d %q", round, teller, longest[round], r, v.story[round])
			}
		}
		if len(v.story) > len(longest) {
			longest, teller = v.story, r
		}
	}
	return nil
}
