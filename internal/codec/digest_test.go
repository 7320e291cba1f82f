package codec_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand"
	"reflect"
	"testing"
	"testing/quick"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/wire"
)

func digest[T any](t *testing.T, v T) uint64 {
	t.Helper()
	c, _ := encode(t, v)
	sum, err := c.Digest(v)
	if err != nil {
		t.Fatal(err)
	}
	return sum
}

func TestDigestsAreEqualExactlyWhenValuesAre(t *testing.T) {
	// Few values, so that many are equal and the rest nearly so.
	type record struct {
		Rows  [][]bool
		ByKey map[bool]*bool
		Sets  [2]map[bool][]struct{}
	}
	c, _ := encode(t, record{})
	random, seen := rand.New(rand.NewSource(1)), map[uint64]record{}
	for range 3000 {
		value, _ := quick.Value(reflect.TypeFor[record](), random)
		v := value.Interface().(record)
		v.Rows = v.Rows[:min(len(v.Rows), random.Intn(3))]
		for i, row := range v.Rows {
			v.Rows[i] = row[:min(len(row), random.Intn(3))]
		}
		if random.Intn(2) == 0 {
			v.Sets = [2]map[bool][]struct{}{}
		}
		copied, err := c.Clone(v)
		sum, _ := c.Digest(v)
		again, _ := c.Digest(copied)
		if err != nil || !reflect.DeepEqual(copied, v) || sum != again {
			t.Fatalf("%+v has the clone %+v, and digests %x and %x: %v", v, copied, sum, again, err)
		}
		if other, ok := seen[sum]; ok && !reflect.DeepEqual(other, v) {
			t.Fatalf("%+v and %+v share a digest", v, other)
		}
		seen[sum] = v
	}
}

func TestDigestIgnoresWhatNoReceiverSees(t *testing.T) {
	type padded struct {
		small byte
		large float64
	}
	dirty := []padded{{1, math.Float64frombits(0xfff8000000000123)}}
	(*[8]byte)(unsafe.Pointer(&dirty[0]))[3] = 9
	cells := map[int]int{}
	for i := range 100 {
		cells[i] = i
	}
	now := time.Now()
	for i, pair := range [][2]uint64{
		{digest(t, dirty), digest(t, []padded{{1, math.NaN()}})},
		{digest(t, table{cells, 1}), digest(t, table{cells, 2})},
		{digest(t, sample), digest(t, send(t, sample))},
		{digest(t, now), digest(t, send(t, now))},
		{digest(t, time.Local), digest(t, send(t, time.Local))},
		{digest[folded](t, "a"), digest[folded](t, "A")},
	} {
		if pair[0] != pair[1] {
			t.Errorf("case %d differs", i)
		}
	}
	seen := map[uint64]any{}
	for _, v := range []any{
		nil, 0, int64(0), 0.0, math.Copysign(0, -1), 1i, "", "\x00", []byte{}, []byte(nil), []string{"a", ""}, []string{"", "a"},
		map[string]int{"a": 1, "b": 2}, map[string]int{"a": 2, "b": 1}, now, now.Add(1), now.In(time.FixedZone("", 1)),
	} {
		if other, ok := seen[digest(t, v)]; ok {
			t.Errorf("%#v and %#v share a digest", v, other)
		}
		seen[digest(t, v)] = v
	}
	if digest(t, table{cells: map[int]int{1: 2, 2: 1}}) == digest(t, table{cells: map[int]int{1: 1, 2: 2}}) {
		t.Error("two tables share a digest")
	}
	loop := &tree{}
	loop.parent = loop
	c, _ := encode(t, &sample)
	if _, err := c.Digest(loop); !errors.Is(err, wire.ErrTooDeep) {
		t.Errorf("a cycle gave %v", err)
	}
}

func TestCloneSharesNothing(t *testing.T) {
	rows := [][]int{{1, 2}, {}, nil}
	ofRows, _ := encode(t, rows)
	ofRow, _ := encode(t, rows[0])
	deep, err := ofRows.Clone(rows)
	flat, flatErr := ofRow.Clone(rows[0])
	rows[0][0] = 7
	if got := fmt.Sprintf("%#v %v", deep, flat); got != "[][]int{[]int{1, 2}, []int{}, []int(nil)} [1 2]" || err != nil || flatErr != nil {
		t.Errorf("got %s, %v, %v", got, err, flatErr)
	}
	ofFolded, _ := codec.New[struct{ f folded }]()
	if got, err := ofFolded.Clone(struct{ f folded }{"A"}); got.f != "a" || err != nil {
		t.Errorf("got %v, %v, which no receiver would", got, err)
	}
}
