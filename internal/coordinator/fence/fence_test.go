package fence

import (
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
)

// between breaks every link between two hosts with the given first ranks and sizes.
func between(firstA, sizeA, firstB, sizeB int) []Link {
	var links []Link
	for a := range sizeA {
		for b := range sizeB {
			links = append(links, Link{firstA + a, firstB + b})
		}
	}
	return links
}

func TestUsualShapes(t *testing.T) {
	below := func(n int) func(int) bool { return func(rank int) bool { return rank < n } }
	for name, c := range map[string]struct {
		broken []Link
		keep   func(int) bool
		want   []int
	}{
		"nothing":              {nil, nil, nil},
		"repeats and loops":    {[]Link{{1, 2}, {2, 1}, {1, 2}, {3, 3}}, nil, []int{2}},
		"one deaf rank":        {between(0, 1, 1, 9), below(1), []int{0}},
		"the smaller host":     {between(0, 4, 4, 2), nil, []int{4, 5}},
		"a tie spares ours":    {between(0, 2, 2, 2), func(rank int) bool { return rank >= 2 }, []int{0, 1}},
		"one host against two": {between(0, 2, 2, 4), nil, []int{0, 1}},
		"three hosts apart":    {slices.Concat(between(0, 2, 2, 4), between(2, 2, 4, 2)), below(2), []int{2, 3, 4, 5}},
	} {
		if got := Choose(c.broken, c.keep); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAgreesWithTryingEverySet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1500 {
		ranks, density, twoSides := 2+random.IntN(10), random.Float64(), random.IntN(2) == 0
		var broken []Link
		for a := range ranks {
			for b := range a {
				if random.Float64() < density && (!twoSides || (a+b)%2 == 1) {
					broken = append(broken, Link{a, b})
				}
			}
		}
		kept := random.UintN(1 << ranks)
		cost := func(set uint) int {
			if slices.ContainsFunc(broken, func(l Link) bool { return set&(1<<l.A|1<<l.B) == 0 }) {
				return 1 << 20
			}
			return 100*bits.OnesCount(set) + bits.OnesCount(set&kept)
		}
		best := 1 << 19
		for set := range uint(1) << ranks {
			best = min(best, cost(set))
		}
		var got uint
		for _, rank := range Choose(broken, func(rank int) bool { return kept&(1<<rank) != 0 }) {
			got |= 1 << rank
		}
		if cost(got) != best {
			t.Fatalf("%v keeping %b: chose %b at cost %d, but the best is %d", broken, kept, got, cost(got), best)
		}
	}
}

// checkCover fails unless doomed mends every link and kills no rank for nothing.
func checkCover(t *testing.T, broken []Link, doomed []int) {
	t.Helper()
	needed := map[int]bool{}
	for _, l := range broken {
		_, a := slices.BinarySearch(doomed, l.A)
		_, b := slices.BinarySearch(doomed, l.B)
		switch {
		case !a && !b:
			t.Fatalf("%v stays broken", l)
		case !a:
			needed[l.B] = true
		case !b:
			needed[l.A] = true
		}
	}
	if len(needed) != len(doomed) {
		t.Fatalf("%d ranks die, but only %d must", len(doomed), len(needed))
	}
}

func TestHalfReportedPartitionCostsOneSide(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	broken := slices.DeleteFunc(between(0, 200, 200, 150), func(Link) bool { return random.IntN(2) == 0 })
	doomed := Choose(broken, nil)
	checkCover(t, broken, doomed)
	if len(doomed) != 150 || doomed[0] != 200 {
		t.Errorf("chose %d ranks from %d", len(doomed), doomed[0])
	}
}

func TestHardGraphStillGetsACover(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	var broken []Link
	for range 30000 {
		if a, b := random.IntN(4000), random.IntN(4000); a != b {
			broken = append(broken, Link{a, b})
		}
	}
	checkCover(t, broken, Choose(broken, nil))
}
