package kernel

import (
	"strings"
	"testing"
)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want %q", err, text)
	}
}

func TestPayloadChecksCatchDamage(t *testing.T) {
	for _, size := range []int{1, 7, 8, 9, 5000} {
		payload := newPayload(size)
		stamp(payload, 70_000)
		if checkStamp(payload, size, 70_000) != nil || checkBody(payload) != nil {
			t.Errorf("%d sound bytes were refused", size)
		}
		wantError(t, checkStamp(payload, size, 70_001), "in place of message 70001")
		wantError(t, checkStamp(payload[1:], size, 70_000), "bytes, not")
		if payload[size-1]++; size > stampBytes {
			wantError(t, checkBody(payload), "changed on its way")
		}
	}
}

func TestWrongSumsAreCaught(t *testing.T) {
	if err := checkSums([]float64{24, 6, 9}, 3, 3, 7); err != nil {
		t.Error(err)
	}
	wantError(t, checkSums([]float64{21, 6, 9}, 3, 3, 7), "sum 0 is 21, not 24")
	wantError(t, checkSums([]float64{24, 6, 6}, 3, 3, 7), "sum 2 is 6, not 9")
	wantError(t, checkSums([]float64{24, 6}, 3, 3, 7), "2 sums, not 3")
}

func TestALeakyBarrierIsCaught(t *testing.T) {
	times := []barrierTimes{
		{"a", [...]int64{1, 11, 21}, [...]int64{5, 15, 25}},
		{"a", [...]int64{4, 15, 24}, [...]int64{6, 16, 26}},
		{"b", [...]int64{901, 911, 921}, [...]int64{905, 915, 925}},
	}
	if err := checkBarriers(times); err != nil {
		t.Error(err)
	}
	times[0].left[2] = 23
	wantError(t, checkBarriers(times), "rank 0 left a barrier before rank 1 entered it")
}

func TestDelayRunsFromTheLastPassiveRankOnACommonClock(t *testing.T) {
	// Rank 1's clock is a second ahead, and gains 1000 ns in a million of its own.
	const ahead = 1e9
	conversions := []conversion{{}, {offsetSample{ahead, ahead, 100}, offsetSample{ahead + 1e6, ahead + 1000, 250}}}
	endings := func() [][]ending {
		return [][]ending{
			{{passive: 1000, hops: 1, bytes: 9}, {passive: 1000, announcer: true, announced: 503_500}, {passive: 900_000, hops: 2}},
			{{passive: ahead, announcer: true, announced: ahead + 3000}, {passive: ahead + 500_000}, {passive: ahead, announcer: true, announced: ahead + 1e6}},
		}
	}
	median, got, err := summarizeEndings(endings(), conversions)
	want := Detection{MinMicros: 1.997, MaxMicros: 99, TokenHops: 1, TokenBytes: 3, ClockErrorMicros: 0.5}
	if err != nil || median != 4 || *got != want {
		t.Errorf("got %g, %+v, %v; want 4, %+v", median, got, err, want)
	}

	for text, spoil := range map[string]func([][]ending){
		"0 ranks announced the end of phase 2": func(e [][]ending) { e[0][1].announcer = false },
		"2 ranks announced the end of phase 2": func(e [][]ending) { e[1][1].announcer = true },
		"before the last rank went passive":    func(e [][]ending) { e[0][1].announced = 498_000 },
	} {
		spoilt := endings()
		spoil(spoilt)
		_, _, err := summarizeEndings(spoilt, conversions)
		wantError(t, err, text)
	}
}
