package testjob

import (
	"os"
	"testing"
)

// Long reports whether FTRUN_TEST_LONG=1 asks for the tests' largest sizes.
func Long() bool { return os.Getenv("FTRUN_TEST_LONG") == "1" }

// Full reports whether to run the cases that a plain go test leaves out to save time.
// .ci/run asks for them on every change, with FTRUN_TEST_FULL=1. A Long run has them too.
func Full() bool { return os.Getenv("FTRUN_TEST_FULL") == "1" || Long() }

// SkipUnlessFull leaves a test to Full runs.
func SkipUnlessFull(t *testing.T) {
	t.Helper()
	if !Full() {
		t.Skip("needs FTRUN_TEST_FULL=1")
	}
}

// Size picks how much a test does: under -short, by default, or in a Long run.
func Size[T any](short, usual, long T) T {
	switch {
	case testing.Short():
		return short
	case Long():
		return long
	}
	return usual
}

// SkipSlow leaves out a test that takes seconds under -short. It stays in a run with
// the race detector, which uses -short only for its smaller sizes.
func SkipSlow(t *testing.T) {
	t.Helper()
	if testing.Short() && !Race() {
		t.Skip("takes seconds")
	}
}
