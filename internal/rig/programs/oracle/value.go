package oracle

import (
	"fmt"
	"math/bits"
	"slices"
)

const stride = 0x9e3779b97f4a7c15

// ID makes a well-spread number of some others.
func ID[N int | uint64](parts ...N) (id uint64) {
	for _, part := range parts {
		id = (id ^ uint64(part) + stride) * 0xbf58476d1ce4e5b9
		id ^= id >> 29
	}
	return id
}

// Value returns the contents of a message or an argument. Its first word is id.
func Value(id uint64, length int) []uint64 {
	words := make([]uint64, length)
	for i := range words {
		words[i] = id + uint64(i)*stride
	}
	return words
}

// CheckValue compares words with a Value.
func CheckValue(words []uint64, id uint64, length int) error {
	if len(words) != length {
		return fmt.Errorf("corrupt: value %x has %d words, not %d", id, len(words), length)
	}
	for i, word := range words {
		if word != id+uint64(i)*stride {
			return fmt.Errorf("corrupt: word %d of %d in value %x is %x", i, length, id, word)
		}
	}
	return nil
}

// Compose takes each word for a linear function of 32 bits, and returns a and then b.
// It is associative, and not commutative.
func Compose(a, b uint64) uint64 {
	factor := uint32(b>>32) | 1
	return uint64((uint32(a>>32)|1)*factor)<<32 | uint64(uint32(a)*factor+uint32(b))
}

// Add is commutative too.
func Add(a, b uint64) uint64 { return a + b }

// Mix is neither associative nor commutative, so its result shows how values were grouped.
func Mix(a, b uint64) uint64 { return ID(a, b) }

// FoldInPairs combines Values word by word as a binomial tree does: first neighbours, then
// neighbouring pairs, and so on.
func FoldInPairs(ids []uint64, length int, combine func(a, b uint64) uint64) []uint64 {
	if len(ids) == 1 {
		return Value(ids[0], length)
	}
	half := 1 << (bits.Len(uint(len(ids)-1)) - 1)
	total := FoldInPairs(ids[:half], length, combine)
	for i, word := range FoldInPairs(ids[half:], length, combine) {
		total[i] = combine(total[i], word)
	}
	return total
}

const blank = 0x5a5a5a5a5a5a5a5a

// Wipe overwrites words, as a program that owns them may.
func Wipe(words []uint64) {
	for i := range words {
		words[i] = blank
	}
}

// Shared reports whether two slices begin in the same memory.
func Shared(a, b []uint64) bool { return len(a) > 0 && len(b) > 0 && &a[0] == &b[0] }

// A Guard is memory for a call to fill, with a margin on each side.
type Guard struct {
	all []uint64
	// Room is what the call is given.
	Room []uint64
}

const margin = 4

// NewGuard returns a guard whose Room has that length and capacity.
func NewGuard(length, capacity int) Guard {
	all := make([]uint64, capacity+2*margin)
	Wipe(all)
	return Guard{all, all[margin : margin+length : margin+capacity]}
}

// Filled judges a call that succeeded: it uses the room if that is large enough,
// and changes nothing else.
func (g Guard) Filled(result []uint64) error {
	if len(result) > cap(g.Room) || len(result) == 0 {
		return g.Spared(0)
	}
	if !Shared(result, g.Room[:1]) {
		return fmt.Errorf("memory for %d words was not used for %d", cap(g.Room), len(result))
	}
	return g.Spared(len(result))
}

// Spared checks that nothing but the first words of the room has changed.
func (g Guard) Spared(written int) error {
	changed := func(word uint64) bool { return word != blank }
	if slices.ContainsFunc(g.all[:margin], changed) || slices.ContainsFunc(g.all[margin+written:], changed) {
		return fmt.Errorf("overwritten: memory for %d words has changed outside its first %d", cap(g.Room), written)
	}
	return nil
}
