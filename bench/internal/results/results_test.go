package results

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func run(c Case, round int, value float64) Run {
	return Run{Case: c, Round: round, Value: value, WallSeconds: 1}
}

func TestRatioPairsByRoundAndSkipsFailures(t *testing.T) {
	ft, fs := Of(Detect, FT, 8), Of(Detect, FS, 8)
	failed := run(fs, 3, 1)
	failed.Error = "wrong"
	f := File{Runs: []Run{
		run(ft, 1, 20), run(fs, 1, 10),
		run(fs, 2, 100), run(ft, 2, 400),
		run(ft, 3, 5000), failed,
		run(ft, 4, 7000), run(Of(Detect, FS, 2), 4, 1),
	}}
	if s := f.Versus(FS, Detect, 8, Value); s.N != 2 || s.Min != 2 || s.Max != 4 {
		t.Errorf("ratios %+v, want 2 and 4", s)
	}
	if s := f.Summary(fs, Value); s.N != 2 || s.Median != 55 {
		t.Errorf("summary %+v, want that of 10 and 100", s)
	}
	if got := f.Ranks(Detect); !slices.Equal(got, []int{2, 8}) {
		t.Errorf("ranks %v", got)
	}
}

func TestOnlyASmallJobHasFewerRows(t *testing.T) {
	for ranks, want := range map[int]int{1: 1, 3: 1, 4: 2, 7: 3, 8: 4, 16: 4, 64: 4} {
		if got := Rows(ranks); got != want {
			t.Errorf("%d ranks form %d rows, want %d", ranks, got, want)
		}
	}
}

func TestMergeTakesNoRatioBetweenSuites(t *testing.T) {
	ft, fs := Of(Detect, FT, 8), Of(Detect, FS, 8)
	f := File{Complete: true, Runs: []Run{run(ft, 1, 20), run(fs, 1, 10), run(ft, 2, 900)}}
	other := File{Software: Software{OpenMPI: "5"}, Machine: Machine{Load: 1}, Runs: []Run{run(ft, 1, 3), run(fs, 1, 1), run(fs, 2, 1)}}
	if err := f.Merge(&other); err != nil || f.check() != nil || f.Complete || f.Software.OpenMPI != "5" {
		t.Fatalf("%+v, %v", f, err)
	}
	if s := f.Overhead(Detect, 8); s.N != 2 || s.Min != 2 || s.Max != 3 {
		t.Errorf("ratios %+v, want 2 and 3", s)
	}
	for want, unlike := range map[string]File{
		"machines": {Machine: Machine{Cores: 9}}, "software": {Software: Software{OpenMPI: "4"}},
		"workloads": {Workload: Standard}, "quick": {Quick: true},
	} {
		if err := f.Merge(&unlike); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestASuiteWithoutCountJoinsOneWithIt(t *testing.T) {
	old, larger := Standard, Standard
	old.Keys, old.Updates, larger.Keys = 0, 0, 2*Standard.Keys
	for _, pair := range [][2]Workload{{old, Standard}, {Standard, old}} {
		f := File{Workload: pair[0]}
		if err := f.Merge(&File{Workload: pair[1]}); err != nil || f.Workload != Standard {
			t.Errorf("%+v, %v", f.Workload, err)
		}
		if f.Merge(&File{Workload: larger}) == nil {
			t.Error("suites with different keys were joined")
		}
	}
}

func TestLoadReadsWhatWasSavedInAnyUsualEncoding(t *testing.T) {
	want := &File{Version: Version, Notes: []string{"µs"}, Runs: []Run{run(Of(BFS, FT, 4).Killing(1), 1, 0.1)}}
	path := filepath.Join(t.TempDir(), "results.json")
	if err := want.Save(path); err != nil {
		t.Fatal(err)
	}
	if got, err := Load(path); err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("loaded %+v, %v", got, err)
	}
	saved, _ := os.ReadFile(path)
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(saved)
	for name, text := range map[string]string{
		"byte-order mark": "\ufeff" + string(saved),
		"CRLF":            strings.ReplaceAll(string(saved), "\n", "\r\n"),
		"UTF-16":          string(utf16),
		"a later key":     strings.Replace(string(saved), "{", `{"added": 1,`, 1),
	} {
		if got, err := parse([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestLoadNamesTheFault(t *testing.T) {
	const good = `{"measure":"bfs","variant":"ft","ranks":2,"round":1,"value":1,"wall_seconds":1}`
	for text, want := range map[string]string{
		``:                                     "line 1: not JSON",
		"{\n\"version\": 1,\n\"runs\": [":      "line 3: not JSON",
		`[1]`:                                  "not the results",
		`{"version":1,"ranks":4}`:              "not the results",
		`{"version":5,"runs":"other"}`:         "have version 5",
		`{"version":1,"runs":[{"ranks":"2"}]}`: "ranks",
		`{"version":1,"runs":[{}]}`:            "has 0 ranks",
		`{"version":1,"runs":[{"ranks":2}]}`:   "positive value",
		`{"version":1,"runs":[` + good + "," + good + `]}`: "run 2 (bfs ft -np 2) repeats round 1",

		`{"version":1,"runs":[` + strings.Replace(good, "bfs", "BFS", 1) + `]}`: `unknown measure "BFS"`,
		`{"version":1,"runs":[` + strings.Replace(good, "ft", "ft ", 1) + `]}`:  `unknown variant "ft "`,
	} {
		if _, err := parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
