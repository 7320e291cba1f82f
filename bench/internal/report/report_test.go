package report

import (
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// lopsided returns rounds in which ft, and only ft, costs that many times as much.
func lopsided(costs ...float64) *results.File {
	return lopsidedFor([]results.Variant{results.FT}, costs)
}

func lopsidedFor(variants []results.Variant, costs []float64) *results.File {
	f := &results.File{Complete: true}
	for round, ours := range costs {
		for _, m := range results.Measures {
			for _, v := range results.Variants {
				cost := 1.0
				if slices.Contains(variants, v) {
					cost = ours
				}
				run := results.Run{Case: results.Of(m, v, 2), Round: round, Value: cost, Seconds: cost, AllreduceMicros: cost}
				if strings.HasSuffix(m.Unit(), "/s") {
					run.Value = 1 / cost
				}
				f.Runs = append(f.Runs, run)
			}
		}
	}
	return f
}

func TestWinsAndLossesAreNamedAlike(t *testing.T) {
	for _, c := range []struct {
		costs      []float64
		mpi, agree string
	}{
		{[]float64{0.5, 0.6, 0.9}, "ftrun", "ftrun"},
		{[]float64{2, 3, 1.1}, "Open MPI", "ULFM"},
		{[]float64{0.5, 0.6, 1.1}, "unclear", "unclear"},
		{[]float64{0.5, 0.6}, absent, absent},
	} {
		f := lopsided(c.costs...)
		for i, table := range []table{messageTable(f), collectiveTable(f), ulfmTable(f)} {
			want := []string{c.mpi, c.mpi, c.agree}[i]
			if len(table.rows) < 3 {
				t.Errorf("%s has the rows %q", table.title, table.rows)
			}
			for _, row := range table.rows {
				if got := row[slices.Index(table.header, "Faster")]; got != want {
					t.Errorf("at costs %v, %s names %q, want %q", c.costs, row[0], got, want)
				}
			}
		}
	}
}

func TestCountIsSetBesideBothBaselines(t *testing.T) {
	f := &results.File{}
	for variant, rate := range map[results.Variant]float64{results.FT: 6, results.MPI: 4, results.PrefetchMPI: 12} {
		f.Runs = append(f.Runs, results.Run{Case: results.Of(results.Count, variant, 2), Value: rate, PeakBytes: uint64(120 / rate)})
	}
	table := countTable(f)
	var got []string
	for _, row := range table.rows {
		got = append(got, row[slices.Index(table.header, "ft / Open MPI")])
	}
	if want := []string{"1.50", "0.500", "0.667"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestEachSizeInRowsIsSetBesideItsBaseline(t *testing.T) {
	f := &results.File{}
	for m, micros := range map[results.Measure]float64{results.RowsSmall: 2, results.RowsLarge: 8} {
		f.Runs = append(f.Runs,
			results.Run{Case: results.Of(m, results.FT, 16), Value: micros}, results.Run{Case: results.Of(m, results.MPI, 16), Value: 4})
	}
	table := rowTable(f)
	var got []string
	for _, row := range table.rows {
		got = append(got, row[0]+": "+row[slices.Index(table.header, "ft / Open MPI")])
	}
	if want := []string{"8-byte allreduce: 0.500", "1 MiB allreduce: 2.00"}; !slices.Equal(got, want) || !strings.Contains(Markdown(f), table.title) {
		t.Errorf("got %q, want %q in the report", got, want)
	}
}

func TestAnUnsettledRatioSaysSo(t *testing.T) {
	for want, costs := range map[string][]float64{
		"yes":               slices.Repeat([]float64{1.08, 1.12}, 5),
		"no: too few pairs": {1.1, 1.1, 1.1},
		"no: ±9.1%":         slices.Repeat([]float64{1, 1.2}, 20),
	} {
		rows := overheadTable(lopsided(costs...)).rows
		if len(rows) != len(results.OverheadMeasures) {
			t.Fatalf("rows %q", rows)
		}
		for _, row := range rows {
			if !strings.HasPrefix(row[2], "1.10 [") || row[5] != want {
				t.Errorf("got %q, want 1.10 and %q", row, want)
			}
		}
	}
}

func TestQuantity(t *testing.T) {
	for _, c := range []struct {
		value      float64
		unit, want string
	}{
		{9.996, "us", "10.0 µs"}, {11500, "us", "11.5 ms"}, {0.0371, "s", "37.1 ms"}, {6.1, "s", "6.10 s"},
		{3900, "MB/s", "3900 MB/s"}, {159e3, "msg/s", "159 k msg/s"}, {63e6, "msg/s", "63.0 M msg/s"}, {0, "us", "0 µs"},
	} {
		if got := Quantity(c.value, c.unit); got != c.want {
			t.Errorf("%g %s: got %q, want %q", c.value, c.unit, got, c.want)
		}
	}
}

func TestFailuresAndInterruptsShow(t *testing.T) {
	page := Markdown(&results.File{Runs: []results.Run{{
		Case: results.Of(results.BFS, results.FT, 4), Round: 2, Value: 123, Seconds: 123,
		Command: []string{"/my tools/ftrun", "it's"}, Error: "first\nsecond",
	}}})
	for _, want := range []string{"did not finish", "1 failed", "bfs ft -np 4, round 2", `'/my tools/ftrun' 'it'\''s'`, "    second"} {
		if !strings.Contains(page, want) {
			t.Errorf("no %q in:\n%s", want, page)
		}
	}
	if strings.Contains(page, "123") {
		t.Errorf("a failed run's figure was used:\n%s", page)
	}
}

func TestRatiosOfPhasesDivideTheRightFigures(t *testing.T) {
	f := &results.File{Version: results.Version}
	add := func(m results.Measure, v results.Variant, micros float64) {
		f.Runs = append(f.Runs, results.Run{
			Case: results.Of(m, v, 8), Value: micros, Seconds: micros, BarrierMicros: 20, BytesPerPhase: micros * micros, Hosts: 3, OneWayMicros: 4,
		})
	}
	for _, m := range []results.Measure{results.Phases, results.DelayPhases, results.DelayBySlot, results.LongChain, results.DetectCrashes} {
		add(m, results.FT, 100)
		add(m, results.Tree, 50)
	}
	add(results.Phases, results.MPI, 200)
	add(results.DelayByNode, results.Tree, 150)
	for _, c := range []struct {
		table        table
		column, want string
	}{
		{phaseTable(f), "In barriers", "2.50"}, {phaseTable(f), "Over ft", "0.500"}, {phaseTable(f), "Over Open MPI", "0.250"},
		{delayTable(f), "In barriers", "2.50"}, {delayTable(f), "Barrier in one-way delays", "5.00"},
		{mapByTable(f), "node / slot", "3.00"}, {treeTable(f), "tree / ft", "0.500"},
		{detectorTable(f), "Over ft", "0.500"}, {detectorTable(f), "Bytes over ft", "0.250"},
	} {
		// The row of tree comes last.
		if got := c.table.rows[len(c.table.rows)-1][slices.Index(c.table.header, c.column)]; got != c.want {
			t.Errorf("%s, %s: got %s, want %s", c.table.title, c.column, got, c.want)
		}
	}
}

func TestEachBindingIsJudgedByItsTarget(t *testing.T) {
	for _, c := range []struct {
		// costs are the bindings' times over their baselines', in each round.
		costs []float64
		want  string
	}{
		{[]float64{0.5, 0.5, 1}, "0.500 yes, 2.00 yes, 0.500 yes, 0.500 yes, 0.500 -"},
		{[]float64{0.9, 1.1, 1.1}, "1.10 yes, 0.909 yes, 1.10 unclear, 1.10 unclear, 1.10 -"},
		{[]float64{1.22, 1.22, 1.22}, "1.22 no, 0.820 yes, 1.22 no, 1.22 no, 1.22 -"},
		{[]float64{1.22, 2, 2}, "2.00 no, 0.500 unclear, 2.00 no, 2.00 no, 2.00 -"},
		{[]float64{2, 2}, "2.00 -, 0.500 -, 2.00 -, 2.00 -, 2.00 -"},
	} {
		table := bindingTable(lopsidedFor([]results.Variant{results.C, results.Python}, c.costs))
		var got []string
		for _, row := range table.rows {
			median, _, _ := strings.Cut(row[slices.Index(table.header, "Ratio")], " ")
			got = append(got, median+" "+row[slices.Index(table.header, "Met")])
		}
		if strings.Join(got, ", ") != c.want {
			t.Errorf("at costs %v: got %q, want %q", c.costs, got, c.want)
		}
	}
}
