package kernel

import (
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/rank"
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
	all := rankRun{count: 3}
	if err := checkSums([]float64{24, 6, 9}, 3, all, 7); err != nil {
		t.Error(err)
	}
	wantError(t, checkSums([]float64{21, 6, 9}, 3, all, 7), "sum 0 is 21, not 24")
	wantError(t, checkSums([]float64{24, 6, 6}, 3, all, 7), "sum 2 is 6, not 9")
	wantError(t, checkSums([]float64{24, 6}, 3, all, 7), "2 sums, not 3")
}

func TestTheSumsOfAnotherRowAreCaught(t *testing.T) {
	second := rankRun{first: 3, count: 3}
	if err := checkSums([]float64{33, 15}, 2, second, 7); err != nil {
		t.Error(err)
	}
	wantError(t, checkSums([]float64{24, 6}, 2, second, 7), "sum 0 is 24, not 33")
}

func TestRowsAreConsecutiveAndEven(t *testing.T) {
	for size := 1; size <= 20; size++ {
		for rows := 1; rows <= size; rows++ {
			want := make([]rankRun, rows)
			for me := size - 1; me >= 0; me-- {
				row, _ := rowOf(me, size, rows)
				want[row] = rankRun{first: me, count: want[row].count + 1}
			}
			for me := range size {
				row, got := rowOf(me, size, rows)
				if got != want[row] || me >= got.first+got.count || got.count < size/rows || got.count > size/rows+1 {
					t.Fatalf("rank %d of %d in %d rows is among %+v, and its row is %+v", me, size, rows, got, want[row])
				}
			}
		}
	}
}

func TestAWrongTallyIsCaught(t *testing.T) {
	of := func(entries ...[2]int64) (sum tally) {
		for _, e := range entries {
			sum.add(uint64(e[0]), e[1])
		}
		return sum
	}
	want := of([2]int64{7, 2}, [2]int64{9, 1})
	if err := of([2]int64{9, 1}).plus(of([2]int64{7, 2})).check(want); err != nil {
		t.Error(err)
	}
	wantError(t, of([2]int64{7, 1}, [2]int64{9, 1}).check(want), "a total of 2")
	wantError(t, of([2]int64{7, 1}, [2]int64{9, 2}).check(want), "checksum")
	wantError(t, of([2]int64{7, 1}, [2]int64{7, 1}, [2]int64{9, 1}).check(want), "has 3 keys")
}

func TestALostUpdateOfAStreamIsCaught(t *testing.T) {
	table := streamTable{3, 3}
	if err := table.check(2, 2); err != nil {
		t.Error(err)
	}
	wantError(t, table.check(2, 3), "slot 2 of the tables adds up to 0, not 3")
}

func TestTheFirstSaveIsKeptOutOfTheMedians(t *testing.T) {
	r := summarizeSaves(saveRound{50, 50, 50}, []saveRound{{4, 1, 1}, {6, 2, 3}, {9, 3, 3}})
	if want := (Saves{FirstMicros: 50e6, UnchangedMicros: 2e6, SendMicros: 3e6, OverSend: 3}); *r.Saves != want || r.Value != 6e6 || r.Seconds != 19 {
		t.Errorf("%+v, %+v", r, r.Saves)
	}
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

func TestDelayAfterACrashRunsToTheFirstAnnouncement(t *testing.T) {
	// Rank 2 is the victim, and rank 1 observes it.
	endings := func(killed int64) [][]ending {
		return [][]ending{
			{{passive: 2000, announcer: true, announced: 9000, hops: 2, bytes: 20}},
			{{passive: 1000, killed: killed, announcer: true, announced: 8000, hops: 1, bytes: 7}},
			{{}},
		}
	}
	// The victim's clock is behind, so that its absent readings would convert to late ones.
	conversions := []conversion{{}, {}, {before: offsetSample{offset: -1e9}}}
	for killed, want := range map[int64]float64{5000: 3, 1500: 6} {
		median, got, err := summarizeEndings(endings(killed), conversions)
		if err != nil || median != want || got.TokenHops != 3 || got.TokenBytes != 27 {
			t.Errorf("killed at %d: got %g, %+v, %v; want %g", killed, median, got, err, want)
		}
	}
	_, _, err := summarizeEndings(endings(8500), conversions)
	wantError(t, err, "500ns before the last rank went passive or died")
}

func TestAPhaseMustLoseJustItsVictim(t *testing.T) {
	if err := expectLoss(&rank.CrashError{Lost: []int{3}}, 3); err != nil {
		t.Error(err)
	}
	wantError(t, expectLoss(nil, 3), "without the crash of rank 3")
	wantError(t, expectLoss(&rank.CrashError{Lost: []int{3}, CutShort: true}, 3), "cut a phase short")
	if err := expectLoss(&rank.CrashError{Lost: []int{1, 3}}, 3); !rank.IsCrash(err) {
		t.Errorf("a further crash gave %v", err)
	}
}

func TestOnlyTheLinksThatChainsCrossAreMade(t *testing.T) {
	const size, phases = 256, 3
	for _, c := range []Chains{{size, 0}, {1, 10}, {size, 4}} {
		links, messages := 0, 0
		for me := range size {
			receivers, due := c.follow(phases, me, size)
			links += len(slices.DeleteFunc(receivers, func(used bool) bool { return !used }))
			messages += due
		}
		// Few of so few messages share a link.
		if messages != phases*c.Count*c.Hops || links > messages || links < messages*9/10 {
			t.Errorf("%+v: %d messages on %d links", c, messages, links)
		}
	}
}
