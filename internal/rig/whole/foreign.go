package whole

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// foreignKinds are those whose calls package foreign has too. A span and an overlap have its messages.
var foreignKinds = []kind{
	ring, star, span, overlap, gather, broadcast, reduce, allreduce, each, allgather, scatter, alltoall, scan, exscan, reduceScatter,
	phase, poolRun, poolSearch, poolMap, checkpoints,
}

// isForeign reports whether the node makes its calls as a program in C or Python does.
func (n *node) isForeign() bool {
	return n.pick("foreign", 4) == 0 && slices.Contains(foreignKinds, n.kind)
}

// isMixed has some ranks of a foreign node make Go's calls on slices, which must fit with the others'.
func (n *node) isMixed() bool { return n.has("mixed") }

func (p *player) speaksGo(n *node) bool {
	return n.isMixed() && mix(n.choice, uint64(p.w.Rank()))%2 == 0
}

// countIfForeign counts what befalls a node by its kind, and by its World.
func (p *player) countIfForeign(n *node, what string) {
	if n.isForeign() {
		p.count(fmt.Sprint("the foreign ", n.kind, " ", what))
		p.count(fmt.Sprint("a foreign call", p.of(), " ", what))
	}
}

func bytesOf(words []uint64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(words))), 8*len(words))
}

func wordsOf(data []byte) []uint64 {
	return unsafe.Slice((*uint64)(unsafe.Pointer(unsafe.SliceData(data))), len(data)/8)
}

// series returns so many numbers, from the first on.
func series(first uint64, length int) []uint64 {
	words := make([]uint64, length)
	for i := range words {
		words[i] = first + uint64(i)
	}
	return words
}

// junk is what a buffer holds before a call.
const junk = 0xbad0_0000_0000

// messageWords is the length of a foreign node's messages. A large one may be read straight into
// its buffer, but takes many events, so only a few rings have those.
func (n *node) messageWords() int {
	if n.kind == ring && n.pick("large", 8) == 0 {
		return codec.LargeBytes/8 + n.count
	}
	return 1 + n.count
}

// sendForeign sends a number as the start of a series.
func (p *player) sendForeign(n *node, to, tag int, v uint64) error {
	words := series(v, n.messageWords())
	if p.speaksGo(n) {
		return rank.Send(p.w, to, tag, words)
	}
	return foreign.Uint64.Send(p.w, to, tag, bytesOf(words))
}

// receiveForeign has a buffer that may be longer than the message.
func (p *player) receiveForeign(n *node, from, tag int) (_ uint64, err error) {
	length := n.messageWords()
	buffer := series(junk, length+n.pick("spare", 3))
	got := buffer[:length]
	if p.speaksGo(n) {
		_, err = rank.RecvInto(context.Background(), p.w, from, tag, &got)
	} else if from, err = p.look(n, from, tag); err == nil {
		var status foreign.Status
		if status, err = foreign.Receive(context.Background(), p.w, from, tag, foreign.Buffer{Bytes: bytesOf(buffer), Type: foreign.Uint64}); err == nil {
			err = n.checkStatus(status, from, tag)
		}
	}
	want := series(junk, len(buffer))
	if err == nil {
		copy(want, series(got[0], length))
	}
	if !slices.Equal(buffer, want) || len(got) != length {
		return 0, fmt.Errorf("wrong answer: a receive of node %d leaves a wrong buffer, with the error %v", n.id, err) //nolint:errorlint // it must not pass for a crash
	}
	if err == nil && 8*length >= codec.LargeBytes {
		p.count("a foreign message is large")
	}
	return got[0], err
}

// look may find a message's source by a call that must leave the message there.
func (p *player) look(n *node, from, tag int) (_ int, err error) {
	var status foreign.Status
	ctx := context.Background()
	refused := func(words int, t *foreign.Datatype, want error, situation string) {
		buffer := series(junk, words)
		switch status, err = foreign.Receive(ctx, p.w, from, tag, foreign.Buffer{Bytes: bytesOf(buffer), Type: t}); {
		case err == nil || !slices.Equal(buffer, series(junk, words)):
			err = fmt.Errorf("wrong answer: node %d receives a message that does not fit", n.id)
		case errors.Is(err, want):
			p.count(situation)
			err = nil
		}
	}
	switch n.pick("look", 6) {
	case 0:
		status, _, err = foreign.Probe(ctx, p.w, from, tag, true)
	case 1:
		// The loop ends with the message, a crash, or the job's time-out.
		for pause, found := 10*time.Microsecond, false; !found && err == nil; pause = min(2*pause, time.Second) {
			if status, found, err = foreign.Probe(ctx, p.w, from, tag, false); !found && err == nil {
				p.sleep(pause)
			}
		}
	case 2:
		refused(n.messageWords()-1, foreign.Uint64, foreign.ErrTruncate, "a foreign message is too long, and stays")
	case 3:
		refused(n.messageWords(), foreign.Float64, rank.ErrType, "a foreign message has another type, and stays")
	default:
		return from, nil
	}
	if err != nil {
		return 0, err
	}
	return status.From, n.checkStatus(status, from, tag)
}

func (n *node) checkStatus(s foreign.Status, from, tag int) error {
	if s.Type != foreign.Uint64 || s.Count != n.messageWords() || s.Tag != tag || from != rank.AnySource && s.From != from {
		return fmt.Errorf("wrong answer: a message of node %d has the status %+v and %d elements, or another type", n.id, s.Envelope, s.Count)
	}
	return nil
}
