package codec_test

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// stored returns the line of testdata that holds v, and checks that it reads back.
func stored[T any](t *testing.T, v T) string {
	t.Helper()
	c, data := encode(t, v)
	if got := send(t, v); !reflect.DeepEqual(got, v) {
		t.Errorf("%v reads back as %v", v, got)
	}
	return fmt.Sprintf("%016x %s %s", c.Fingerprint, hex.EncodeToString(data), c.Name)
}

type box[T any] struct{ content T }

// Checkpoints hold these bytes: a change needs a new codec.Version, and a way to
// read this one.
func TestFormatOfVersion1(t *testing.T) {
	type local struct{ x, y int32 }
	type record struct {
		name   string
		mu     sync.Mutex
		next   *record
		counts map[string][]uint16
		pair   [2]string
		hook   func() `msgpack:"-"`
	}
	moment := time.Date(1960, 1, 2, 3, 4, 5, 6, time.UTC)
	got := []string{
		stored(t, -2), stored(t, local{1, 2}), stored(t, box[local]{content: local{}}), stored(t, []float64{1.5}), stored(t, [][]byte{nil, {}, {1}}),
		stored(t, &record{name: "a", next: &record{mu: sync.Mutex{}, hook: nil}, counts: map[string][]uint16{"k": {1}}, pair: [2]string{"b"}}),
		stored(t, moment), stored(t, stamp(moment.In(time.FixedZone("odd", -61)))),
		stored(t, send(t, moment.In(zoneNamed(t, "Asia/Tokyo")))),
		stored(t, netip.MustParseAddr("10.0.0.1")), stored[folded](t, "a"),
		stored(t, []any{nil, true, "s", 1, uint8(2), 1.5, 1i, moment, time.Second, []any{}, []int{1}, map[string]time.Duration{}}),
	}
	file, err := os.ReadFile("testdata/version1.txt")
	if want := strings.Split(strings.TrimSpace(string(file)), "\n"); err != nil || !slices.Equal(got, want) {
		t.Errorf("%v: the format is now\n%s", err, strings.Join(got, "\n"))
	}
}
