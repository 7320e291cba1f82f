package coordinator

import "testing"

func TestPrintableKeepsLettersAndDropsControls(t *testing.T) {
	if got, want := Printable("tâches\r\n\x1b[2J"), "tâches   [2J"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRankListWritesRuns(t *testing.T) {
	for want, ranks := range map[string][]int{"rank 3": {3}, "ranks 0-1": {0, 1}, "ranks 0,5-7,9": {0, 5, 6, 7, 9}} {
		if got := RankList(ranks); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
