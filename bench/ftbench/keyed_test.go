package main

import (
	"slices"
	"strings"
	"testing"
)

func TestCountGivesOneAnswerOnAnyRanksAndThroughACrash(t *testing.T) {
	t.Parallel()
	const args = "count --keys 3000 --updates 5000 --json"
	want := decode(t, job(t, "-np 1", args))
	if want.Value != 5000/want.Seconds || want.Restores != 0 || want.Recovery != nil || want.PeakBytes < 1<<20 {
		t.Errorf("%+v, %+v, %+v", want, want.Counts, want.Memory)
	}
	// The timed stage has the job's first phase, and so its first token.
	got := decode(t, job(t, "-np 3 --kill 0@token", args+" --interval 20ms"))
	if got.Checksum != want.Checksum || got.Distinct != want.Distinct || got.IntervalSeconds != 0.02 ||
		got.Restores != 1 || got.Recovery == nil || !slices.Equal(got.Crashed, []int{0}) {
		t.Errorf("got %+v and %+v, want the answer of %+v", got.Counts, got.Recovery, want.Counts)
	}
}

func TestSaveTimesEachOfItsParts(t *testing.T) {
	t.Parallel()
	r := decode(t, job(t, "-np 3", "save --keys 1000 --iterations 1 --message-bytes 1024 --json"))
	if r.Keys != 1000 || r.Iterations != 1 || min(r.Value, r.FirstMicros, r.UnchangedMicros, r.SendMicros, r.OverSend) <= 0 {
		t.Errorf("%+v, %+v", r, r.Saves)
	}
}

func TestSaveIsVoidAfterACrash(t *testing.T) {
	t.Parallel()
	if r := job(t, "-np 3 --kill 1@token", "save --keys 1000"); r.Status != 1 || !strings.Contains(r.Stderr, "void after a crash") {
		t.Error(r)
	}
}
