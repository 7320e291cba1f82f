package termdet

import (
	"encoding/binary"
	"slices"
)

const pageSize = 32

// A tally is a counter for each node, and their total. It takes memory only
// around the nodes that it has counted, and a token's hop reads only the total.
type tally struct {
	pages []*[pageSize]int64
	total int64
}

func newTally(nodes int) tally {
	return tally{pages: make([]*[pageSize]int64, (nodes+pageSize-1)/pageSize)}
}

func (t *tally) add(j int, change int64) {
	if t.pages[j/pageSize] == nil {
		t.pages[j/pageSize] = new([pageSize]int64)
	}
	t.pages[j/pageSize][j%pageSize] += change
	t.total += change
}

func (t *tally) at(j int) int64 {
	if page := t.pages[j/pageSize]; page != nil {
		return page[j%pageSize]
	}
	return 0
}

// outside returns the total of the nodes that have not crashed.
func (t *tally) outside(crashed []int) int64 {
	sum := t.total
	for _, j := range crashed {
		sum -= t.at(j)
	}
	return sum
}

// appendCounters appends signed varints. A zero is followed by the number of
// further zeros, which are left out.
func appendCounters(b []byte, counters []int64) []byte {
	for len(counters) > 0 {
		// Every hop goes through all the counters, and nearly all take one byte.
		small := counters[:min(len(counters), cap(b)-len(b))]
		room, n := b[len(b):cap(b)][:len(small)], 0
		for ; n < len(small); n++ {
			zigzag := uint64(small[n]<<1 ^ small[n]>>63)
			if zigzag-1 >= 0x7f {
				break
			}
			room[n] = byte(zigzag)
		}
		if b, counters = b[:len(b)+n], counters[n:]; len(counters) == 0 {
			break
		}
		b = binary.AppendVarint(b, counters[0])
		run := 1
		if counters[0] == 0 {
			for run < len(counters) && counters[run] == 0 {
				run++
			}
			b = binary.AppendUvarint(b, uint64(run-1))
		}
		counters = counters[run:]
	}
	return b
}

// readCounters reads n counters into the memory of into, and returns what follows
// them in data.
func readCounters(into []int64, n int, data []byte) (counters []int64, after []byte, sound bool) {
	into = slices.Grow(into[:0], n)[:n]
	for rest := into; len(rest) > 0; {
		small, j := data[:min(len(data), len(rest))], 0
		for room := rest[:len(small)]; j < len(small) && small[j]-1 < 0x7f; j++ {
			room[j] = int64(small[j]>>1) ^ -int64(small[j]&1)
		}
		if data, rest = data[j:], rest[j:]; len(rest) == 0 {
			break
		}
		counter, width := binary.Varint(data)
		if width <= 0 {
			return nil, nil, false
		}
		rest[0], rest, data = counter, rest[1:], data[width:]
		if counter == 0 {
			zeros, width := binary.Uvarint(data)
			if width <= 0 || zeros > uint64(len(rest)) {
				return nil, nil, false
			}
			clear(rest[:zeros])
			rest, data = rest[zeros:], data[width:]
		}
	}
	return into, data, true
}
