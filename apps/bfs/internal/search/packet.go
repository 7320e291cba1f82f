package search

import (
	"math"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

type kind uint8

const (
	// counted holds slots of the receiver that are all at the packet's distance.
	counted kind = iota
	// direct holds visits for the receiver.
	direct
	// carried is a part of the frontier token: visits for the packet's rank, where
	// nothing waits nearer than its distance. The token ends with tokenEnd.
	carried
	tokenEnd
	// tokenRequest asks the frontier token's home to send it to the packet's rank.
	tokenRequest
)

// packetWords is a whole number of visits of either size.
const packetWords = 60

// A packet is the search's message. It has no slice, so that receiving one takes
// no fresh memory, which would cost a deep search more than its edges do.
type packet struct {
	distance Distance
	rank     int32
	kind     kind
	length   uint8
	words    [packetWords]uint32
}

// sendWords sends words in as many packets like p as they need, at least one.
func sendWords(phase *rank.Phase[packet], to int32, p packet, words []uint32) {
	for more := true; more; more = len(words) > 0 {
		n := copy(p.words[:], words)
		p.length, words = uint8(n), words[n:]
		_ = phase.Send(int(to), p) // A refusal also fails the phase.
	}
}

// appendSum appends a visit, which says that a path of some length leads to a
// slot. Where edges are counted, a visit is just the slot and the count.
func appendSum(visits []uint32, slot partition.Slot, distance Distance) []uint32 {
	bits := math.Float64bits(distance)
	return append(visits, slot, uint32(bits), uint32(bits>>32))
}

func firstSum(visits []uint32) (slot partition.Slot, distance Distance, rest []uint32) {
	return visits[0], math.Float64frombits(uint64(visits[1]) | uint64(visits[2])<<32), visits[3:]
}
