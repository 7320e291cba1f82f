package main

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/ftrun/ftrun/apps/bfs/internal/job"
)

func asText(r job.Result) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	kind := "undirected"
	if r.Directed {
		kind = "directed"
	}
	fmt.Fprintf(table, "vertices\t%d\n", r.Vertices)
	fmt.Fprintf(table, "edges\t%d, %s\n", r.Edges, kind)
	fmt.Fprintf(table, "source\t%d\n", r.Source)
	fmt.Fprintf(table, "reached\t%d\n", r.Reached)
	fmt.Fprintf(table, "depth\t%s\n", job.FormatDistance(r.Depth))
	fmt.Fprintf(table, "time\t%s to search, %s to load\n", duration(r.Seconds), duration(r.LoadSeconds))
	fmt.Fprintf(table, "rate\t%s traversed edges a second\n", quantity(r.TEPS))
	fmt.Fprintf(table, "read as\t%s, %s\n", reading(r), kind)
	if len(r.Crashed) > 0 {
		fmt.Fprintf(table, "crashed\t%d of %d ranks: %s\n", len(r.Crashed), r.Ranks, strings.Trim(fmt.Sprint(r.Crashed), "[]"))
	}
	if r.Validated {
		fmt.Fprintln(table, "validated\tevery distance is exact")
	}
	_ = table.Flush() // A Builder never fails.
	return text.String()
}

func reading(r job.Result) string {
	text := r.Format
	if len(r.Columns) > 0 {
		text += fmt.Sprintf(", from column %d to column %d", r.Columns[0], r.Columns[1])
	}
	switch {
	case len(r.Columns) > 2:
		text += fmt.Sprintf(", weights in column %d", r.Columns[2])
	case r.Weighted:
		text += ", with weights"
	}
	return text
}

// duration keeps three digits.
func duration(seconds float64) time.Duration {
	d, unit := time.Duration(seconds*float64(time.Second)), time.Nanosecond
	for d >= 1000*unit {
		unit *= 10
	}
	return d.Round(unit)
}

func quantity(x float64) string {
	switch {
	case x >= 1e9:
		return fmt.Sprintf("%.2f billion", x/1e9)
	case x >= 1e6:
		return fmt.Sprintf("%.1f million", x/1e6)
	}
	return fmt.Sprintf("%.0f", x)
}
