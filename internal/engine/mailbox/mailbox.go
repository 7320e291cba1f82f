// Package mailbox holds a rank's tagged frames until they are received. Finding
// the oldest match takes the same time however many others wait.
//
// A frame's Step is its epoch: how many reports of crashes its sender has had. A
// receive sees no frame from a later epoch than its own rank's. A receive also names a group,
// or zero for none, and sees only that group's frames. Those last until the end of their Epoch.
package mailbox

import (
	"slices"

	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/set"
)

// Any matches every source, or every tag.
const Any = -1

// A Box is not safe for concurrent use. The zero Box is empty, and in epoch 0.
type Box struct {
	// all lists the batches in order of arrival. Those before unfiled are also on the
	// lists of index. Filing waits for a receive that the oldest batch does not
	// match, which a plain stream never makes.
	all     list
	unfiled *Batch
	index   map[pattern]list
	// ahead holds the frames of later epochs.
	ahead []*mesh.Frame
	// Frames from before epoch oldest are dropped, and so are those of the abandoned
	// intervals, of which there are a few for each crash.
	epoch, oldest uint64
	abandoned     []interval
	spare         []*Batch
}

// An interval is the steps from first up to but not end. A frame's Seq is the step in
// which it was sent.
type interval struct{ first, end uint64 }

func (i interval) holds(f *mesh.Frame) bool { return f.Seq >= i.first && f.Seq < i.end }

// A Batch is a frame with messages left to receive.
type Batch struct {
	*mesh.Frame
	filed          bool
	previous, next [ways]*Batch
}

type pattern struct {
	group     uint64
	from, tag int
}

// A way is one of the lists that a batch is on: those of the four patterns that match it, and that of all.
type way int

const (
	byNeither way = iota
	bySource
	byTag
	byBoth
	byArrival
	ways
)

func (b *Batch) pattern(w way) pattern {
	p := pattern{b.Group, Any, Any}
	if w&bySource != 0 {
		p.from = b.From
	}
	if w&byTag != 0 {
		p.tag = int(b.Tag)
	}
	return p
}

type list struct{ first, last *Batch }

func (l list) with(b *Batch, w way) list {
	if b.previous[w] = l.last; l.last == nil {
		return list{b, b}
	}
	l.last.next[w] = b
	return list{l.first, b}
}

func (l list) without(b *Batch, w way) list {
	if previous := b.previous[w]; previous == nil {
		l.first = b.next[w]
	} else {
		previous.next[w] = b.next[w]
	}
	if next := b.next[w]; next == nil {
		l.last = b.previous[w]
	} else {
		next.previous[w] = b.previous[w]
	}
	return l
}

// Post takes a frame over.
func (box *Box) Post(f *mesh.Frame) {
	switch {
	case box.unwanted(f):
		f.Release()
		return
	case f.Step > box.epoch:
		box.ahead = append(box.ahead, f)
		return
	}
	var b *Batch
	if n := len(box.spare); n > 0 {
		b, box.spare = box.spare[n-1], box.spare[:n-1]
	} else {
		b = new(Batch)
	}
	*b = Batch{Frame: f}
	if box.all = box.all.with(b, byArrival); box.unfiled == nil {
		box.unfiled = b
	}
}

// Oldest returns the oldest batch of all if it matches, and otherwise nil.
func (box *Box) Oldest(group uint64, from, tag int) *Batch {
	b := box.all.first
	if b == nil || b.Group != group || (from != Any && from != b.From) || (tag != Any && uint64(tag) != b.Tag) {
		return nil
	}
	return b
}

// Find returns the oldest match, or nil.
func (box *Box) Find(group uint64, from, tag int) *Batch {
	if b := box.Oldest(group, from, tag); b != nil || box.all.first == nil {
		return b
	}
	if box.index == nil {
		box.index = map[pattern]list{}
	}
	for ; box.unfiled != nil; box.unfiled = box.unfiled.next[byArrival] {
		b := box.unfiled
		b.filed = true
		for w := range byArrival {
			box.index[b.pattern(w)] = box.index[b.pattern(w)].with(b, w)
		}
	}
	return box.index[pattern{group, from, tag}].first
}

// Consume accounts for one received message of a batch.
func (box *Box) Consume(b *Batch) {
	if b.Count--; b.Count == 0 {
		box.discard(b)
	}
}

func (box *Box) discard(b *Batch) {
	if box.unfiled == b {
		box.unfiled = b.next[byArrival]
	}
	box.all = box.all.without(b, byArrival)
	for w := byNeither; w < byArrival && b.filed; w++ {
		if p, l := b.pattern(w), box.index[b.pattern(w)].without(b, w); l.first == nil {
			delete(box.index, p)
		} else {
			box.index[p] = l
		}
	}
	b.Release()
	const mostSpare = 1024
	if len(box.spare) < mostSpare {
		box.spare = append(box.spare, b)
	}
}

// Epoch returns how often Lose has been called.
func (box *Box) Epoch() uint64 { return box.epoch }

// Lose begins the next epoch, and drops the frames of all groups and of the ranks that are lost.
func (box *Box) Lose(ranks set.Set) {
	box.epoch++
	ahead := box.ahead
	box.ahead = nil
	for _, f := range ahead {
		box.Post(f)
	}
	box.drop(func(f *mesh.Frame) bool { return ranks.Has(f.From) || box.staleGroup(f) })
}

func (box *Box) staleGroup(f *mesh.Frame) bool { return f.Group != 0 && f.Epoch < box.epoch }

// DiscardStale drops the frames of earlier epochs, now and when they arrive.
func (box *Box) DiscardStale() {
	if box.oldest < box.epoch {
		box.oldest = box.epoch
		box.drop(box.unwanted)
	}
}

// DiscardSent drops the frames that were sent in the steps from first up to but not end,
// now and when they arrive.
func (box *Box) DiscardSent(first, end uint64) {
	box.abandoned = append(box.abandoned, interval{first, end})
	box.drop(box.unwanted)
}

func (box *Box) unwanted(f *mesh.Frame) bool {
	return f.Step < box.oldest || box.staleGroup(f) || slices.ContainsFunc(box.abandoned, func(i interval) bool { return i.holds(f) })
}

// drop releases the frames that match, in whatever epoch.
func (box *Box) drop(match func(*mesh.Frame) bool) {
	for b := box.all.first; b != nil; {
		next := b.next[byArrival]
		if match(b.Frame) {
			box.discard(b)
		}
		b = next
	}
	box.ahead = Release(box.ahead, match)
}

// Release releases the frames that match, and returns the others.
func Release(frames []*mesh.Frame, match func(*mesh.Frame) bool) []*mesh.Frame {
	return slices.DeleteFunc(frames, func(f *mesh.Frame) bool {
		matches := match(f)
		if matches {
			f.Release()
		}
		return matches
	})
}

// Close drops every frame, now and when it arrives.
func (box *Box) Close() {
	box.oldest = ^uint64(0)
	box.drop(box.unwanted)
}
