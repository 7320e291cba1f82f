package agree_test

// Package sim puts the agreement through random and exhaustive runs, and package
// protocol's tests count its cost.

import (
	"bytes"
	"math"
	"reflect"
	"testing"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/set"
)

var (
	barrier  = agree.Call{Kind: agree.Collective, Name: "B"}
	mismatch = &agree.Mismatch{Ranks: [2]int{2, 9999}, Calls: [2]agree.Call{{Kind: agree.Phase, Name: "work"}, {Kind: agree.Finished}}}
	samples  = []agree.Message{
		{Vote: &agree.Vote{Step: 3, Call: barrier, Ready: true, Data: []byte{7, 8}}},
		{Vote: &agree.Vote{Step: math.MaxUint64, Call: barrier, Mismatch: mismatch}},
		{Dead: set.Of(0, 1, 500), Vote: &agree.Vote{Call: agree.Call{Kind: agree.Interrupted}}},
		{Verdict: &agree.Verdict{}},
		{Verdict: &agree.Verdict{Step: 300, Data: bytes.Repeat([]byte{1}, 200)}},
		{Dead: set.Of(4, 7), Verdict: &agree.Verdict{Step: 1, Lost: set.Of(7), CutShort: true, Mismatch: mismatch}},
	}
)

func marshal(t testing.TB, m agree.Message) []byte {
	data, err := m.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEncoding(t *testing.T) {
	want := []byte{0xff, 2, 0, 3, 1, 1, 'B', 2, 7, 8}
	if got, err := samples[0].AppendBinary([]byte{0xff}); err != nil || !bytes.Equal(got, want) {
		t.Errorf("AppendBinary = %v, %v; want %v", got, err, want)
	}
	for _, m := range []agree.Message{{}, {Vote: &agree.Vote{}, Verdict: &agree.Verdict{}}} {
		if _, err := m.AppendBinary(nil); err == nil {
			t.Errorf("%+v was encoded", m)
		}
	}
}

func TestMessageSurvivesEncodingButNotDamage(t *testing.T) {
	damaged := [][]byte{
		{8, 0, 0, 1, 0, 0},                               // a vote cut short
		{16, 0, 0, 1, 0, 0},                              // an unknown flag
		{0, 0, 0, 0, 0, 0},                               // no kind of call
		{0, 0, 0, 5, 0, 0},                               // an unknown one
		{3, 0, 0, 0, 0},                                  // a ready verdict
		{1, 0, 0, 1, 4, 0},                               // a lost rank that is not dead
		{1, 0xff, 0xff, 0xff, 0xff, 0x0f},                // four billion crashes
		{1, 2, 0xff, 0xff, 0xff, 0xff, 0x07, 0, 0, 0, 0}, // a rank beyond any job
	}
	for _, m := range samples {
		data := marshal(t, m)
		var read agree.Message
		err := read.UnmarshalBinary(data)
		if clear(data); err != nil || !reflect.DeepEqual(read, m) {
			t.Fatalf("%+v came back as %+v, %v", m, read, err)
		}
		data = marshal(t, m)
		for cut := range data {
			damaged = append(damaged, data[:cut])
		}
		damaged = append(damaged, append(data, 0))
	}
	for _, bad := range damaged {
		read := samples[0]
		if err := read.UnmarshalBinary(bad); err == nil || !reflect.DeepEqual(read, agree.Message{}) {
			t.Errorf("%v gave %+v, %v", bad, read, err)
		}
	}
}

func FuzzMessage(f *testing.F) {
	for _, m := range samples {
		f.Add(marshal(f, m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var m, again agree.Message
		if m.UnmarshalBinary(data) != nil {
			return
		}
		if !m.Dead.Within(math.MaxInt) {
			t.Fatalf("%v is no set", m.Dead)
		}
		if err := again.UnmarshalBinary(marshal(t, m)); err != nil || !reflect.DeepEqual(m, again) {
			t.Fatalf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
