package codec_test

import (
	"math"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/codec"
)

// Logs hold these digests, so a change would keep them from being resumed.
func TestFormatOfLogDigest(t *testing.T) {
	type record struct {
		name   string
		_      int
		mu     sync.Mutex
		next   *record
		counts map[string][]uint16
		when   time.Time
		hook   func() `msgpack:"-"`
	}
	loop := &record{}
	loop.next = loop
	ref := codec.NewRef([]string{"a", "b"})
	for i, c := range []struct {
		inputs []any
		want   string
	}{
		{nil, "af5570f5a1810b7af78caf4b"},
		{[]any{nil, true, int8(-1), uint16(2), float32(1.5), math.Inf(1), 1i, "a", []byte{1}, [2]byte{1, 2}}, "c6ded047b1cc61db0e61d51b"},
		{[]any{&record{name: "a", mu: sync.Mutex{}, next: &record{hook: func() {}}, when: time.Unix(1, 2)}}, "cf56b2d77797c491d0d0c1a9"},
		{[]any{record{counts: map[string][]uint16{"a": {1}, "b": nil, "c": {}}}, netip.MustParseAddr("10.0.0.1"), folded("A")}, "7887a3704f77f10229bdd367"},
		{[]any{ref, ref, codec.Ref[int]{}, map[int]codec.Ref[[]string]{1: ref}}, "1b21aeaf4243cc9d16ae1252"},
		{[]any{map[int]func(){1: nil}}, "a func() cannot be compared between processes"},
		{[]any{loop}, "a codec_test.record is nested too deeply, or contains itself"},
	} {
		got, err := codec.LogDigest(c.inputs)
		if err != nil {
			got = err.Error()
		}
		if got != c.want {
			t.Errorf("case %d: got %q, want %q", i, got, c.want)
		}
	}
}
