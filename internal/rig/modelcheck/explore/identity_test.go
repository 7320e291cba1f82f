package explore

import (
	"reflect"
	"testing"
)

// If two different states got one id, the search would skip one without a sign.
func TestCatalogueTellsContentsApart(t *testing.T) {
	type state struct {
		a, b  []int
		flag  bool
		text  [2]string
		count uint64
		next  *state
	}
	states := func() []state {
		return []state{
			{}, {a: []int{0}}, {b: []int{0}}, {a: []int{-1}}, {a: []int{1, 2}}, {a: []int{1}, b: []int{2}},
			{flag: true}, {text: [2]string{"x", ""}}, {text: [2]string{"", "x"}}, {count: 1}, {count: 1 << 63},
			{next: &state{}}, {next: &state{flag: true}},
		}
	}
	var c catalogue
	for pass := range 2 {
		for i, s := range states() {
			if number, fresh := c.number(reflect.ValueOf(s)); number != id(i) || fresh != (pass == 0) {
				t.Errorf("pass %d: state %d got id %d, fresh %t", pass, i, number, fresh)
			}
		}
	}
}

func TestVisitedKeepsAllAsItGrows(t *testing.T) {
	const count = 10_000
	var v visited
	for pass := range 2 {
		for i := range uint64(count) {
			if v.add(i*0x9e3779b97f4a7c15) != (pass == 0) {
				t.Fatalf("pass %d is wrong about entry %d", pass, i)
			}
		}
	}
	if v.count != count {
		t.Errorf("count = %d, want %d", v.count, count)
	}
}
