package set

import (
	"slices"
	"testing"
)

const universe = 6

// fromBits leaves spare capacity, so that a stray append would show.
func fromBits(bits int) Set {
	s := make(Set, 0, 2*universe)
	for node := range universe {
		if bits>>node&1 == 1 {
			s = append(s, node)
		}
	}
	return s
}

func TestEveryPairAgainstBitMasks(t *testing.T) {
	for a := range 1 << universe {
		s := fromBits(a)
		expect := func(what string, got Set, want int) {
			t.Helper()
			if !slices.Equal(got, fromBits(want)) {
				t.Fatalf("%s of %v = %v, want %v", what, fromBits(a), got, fromBits(want))
			}
		}
		for b := range 1 << universe {
			other := fromBits(b)
			expect("Union", s.Union(other), a|b)
			expect("Minus", s.Minus(other), a&^b)
			expect("the argument", other, b)
		}
		for node := range universe {
			expect("With", s.With(node), a|1<<node)
			expect("Complement", s.Complement(node+1), ^a&(2<<node-1))
			if s.Has(node) != (a>>node&1 == 1) {
				t.Fatalf("%v.Has(%d) = %t", s, node, s.Has(node))
			}
		}
		for place, node := range s.Complement(universe + 2) {
			if s.Outside(place) != node || s.PlaceOutside(node) != place {
				t.Fatalf("outside %v, place %d has %d and %d has place %d", s, place, s.Outside(place), node, s.PlaceOutside(node))
			}
		}
		if !slices.Equal(s[:cap(s)], fromBits(a)[:cap(s)]) {
			t.Fatalf("the memory of %v became %v", fromBits(a), s[:cap(s)])
		}
	}
}

func TestOfSortsACopy(t *testing.T) {
	nodes := []int{3, 1, 3, 0}
	if s := Of(nodes...); !slices.Equal(s, Set{0, 1, 3}) || !slices.Equal(nodes, []int{3, 1, 3, 0}) {
		t.Errorf("Of = %v, and left %v", s, nodes)
	}
}

func TestWithin(t *testing.T) {
	for _, s := range []Set{nil, {0}, {0, 1, 2}} {
		if !s.Within(3) {
			t.Errorf("%v is refused", s)
		}
	}
	for _, s := range []Set{{-1}, {3}, {1, 1}, {2, 1}} {
		if s.Within(3) {
			t.Errorf("%v is accepted", s)
		}
	}
}
