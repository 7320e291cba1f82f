package kernel

import "fmt"

// A tally sums up a map of counts. Its checksum is linear in the counts, so the right one follows from
// the updates without a table.
type tally struct {
	distinct, total int
	checksum        uint64
}

func (t *tally) add(key uint64, count int64) {
	t.distinct++
	t.total += int(count)
	t.checksum += mix(key) * uint64(count)
}

func (t tally) plus(other tally) tally {
	return tally{t.distinct + other.distinct, t.total + other.total, t.checksum + other.checksum}
}

func (t tally) check(want tally) error {
	if t != want {
		return fmt.Errorf("the map has %d keys, a total of %d and checksum %016x, not %d, %d and %016x",
			t.distinct, t.total, t.checksum, want.distinct, want.total, want.checksum)
	}
	return nil
}
