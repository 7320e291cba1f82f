package checkpoint

import (
	"slices"
	"strings"

	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
)

const (
	// keptSaves leaves one to fall back on if the newest is found damaged.
	keptSaves = 2
	// maxFailed is how many failed writes are remembered for removal. One that
	// outlasts so many tries goes when a sound save passes it.
	maxFailed = 16
	// maxWarnings bounds the warnings of things that were not removed.
	maxWarnings = 16
)

// A retention is what decides which saves stay. All ranks have the same.
type retention struct {
	// good lists the newest saves that are known to be safely on disk, newest last.
	good []disk.Save
	// failed lists this Run's writes that are known not to be.
	failed []disk.Save
}

// appendLast returns a new slice, so a removal in the background may keep the old.
func appendLast(saves []disk.Save, s disk.Save, most int) []disk.Save {
	return append(slices.Clone(saves[max(len(saves)+1-most, 0):]), s)
}

// action is the one rule of removal. It goes by steps alone, so it is safe whoever
// wrote a save, whenever it arrived, and even if another job is in the directory.
func (r retention) action(s disk.Save) disk.Action {
	passed := len(r.good) > 0 && s.Step < r.good[len(r.good)-1].Step
	if !slices.Contains(r.good, s) && (passed || slices.Contains(r.failed, s)) {
		return disk.RemoveSave
	}
	return disk.Keep
}

// A pruner is the leader's part in removal.
type pruner struct {
	// done is closed when the last removal has ended, which the next one waits for.
	done chan struct{}
	// seen belongs to the removal that is running. Each text goes to warnings once.
	seen     []string
	warnings chan string
	// pending has the warnings that no status allreduce has yet passed on.
	pending []string
}

// startPrune is left to one rank. What it misses by crashing, the next one takes.
func (d *diskStore) startPrune(r retention) {
	if !d.joined || d.w.Rank() != d.w.Alive()[0] {
		return
	}
	before, done := d.pruner.done, make(chan struct{})
	d.pruner.done = done
	d.inBackground(func() {
		defer close(done)
		if before != nil {
			<-before
			d.engine.Mu.AwaitTurn()
		}
		d.prune(r.action)
	})
}

func (d *diskStore) prune(action func(disk.Save) disk.Action) (kept []disk.Save) {
	kept, left := d.directory.Prune(action)
	for _, err := range left {
		if pr, text := &d.pruner, d.problemOf(err).text; len(pr.seen) < maxWarnings && !slices.Contains(pr.seen, text) {
			pr.seen = append(pr.seen, text)
			pr.warnings <- text
		}
	}
	return kept
}

// problem returns what the other ranks should hear of the removals so far.
func (p *pruner) problem() problem {
	for range len(p.warnings) {
		p.pending = append(p.pending, <-p.warnings)
	}
	if len(p.pending) == 0 {
		return problem{}
	}
	return problem{leftover, strings.Join(p.pending, "; ")}
}

// freeSpace comes before each write on a disk that has been full. It leaves only the
// newest sound save, and what that has not passed. No rank may be writing.
func (d *diskStore) freeSpace() error {
	type result struct{ good, kept []disk.Save }
	d.awaitBackground()
	after, _, err := fromLeader(d, func() (result, error) {
		r, good := retention{failed: d.failed}, d.good
		// It may have been removed since it was written.
		if n := len(good); n > 0 && d.directory.Confirm(good[n-1]) == nil {
			r.good, good = good[n-1:], good[n-1:]
		}
		return result{good, d.prune(func(s disk.Save) disk.Action { return max(r.action(s), disk.RemoveDrafts) })}, nil
	})
	if err == nil {
		d.good, d.listed = after.good, after.kept
	}
	return err
}
