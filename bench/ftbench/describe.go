package main

import (
	"fmt"
	"strings"

	"github.com/ftrun/ftrun/bench/internal/kernel"
	"github.com/ftrun/ftrun/bench/internal/report"
)

// describe returns a result as one line for people.
func describe(r kernel.Result) string {
	parts := []string{report.Quantity(r.Value, r.Unit)}
	add := func(format string, args ...any) { parts = append(parts, fmt.Sprintf(format, args...)) }
	switch {
	case r.Counts != nil:
		add("%d updates of %d distinct keys in %s", r.Updates, r.Distinct, report.Quantity(r.Seconds, "s"))
		if r.Recovery != nil {
			add("ranks %v lost", r.Crashed)
			add("restores in that time: %d", r.Restores)
		}
	case r.Updates > 0:
		add("%d updates in %s", r.Updates, report.Quantity(r.Seconds, "s"))
	case r.Saves != nil:
		parts[0] += fmt.Sprintf(" for %d entries", r.Keys)
		add("%s times a send of %s", report.Number(r.OverSend), report.Quantity(r.SendMicros, "us"))
		add("unchanged %s", report.Quantity(r.UnchangedMicros, "us"))
		add("medians of %d rounds", r.Iterations)
		add("first save %s", report.Quantity(r.FirstMicros, "us"))
	case r.Payload != nil && r.Collectives != nil:
		add("mean of %d calls with a result of %d bytes", r.Iterations, r.Bytes)
		if r.Rows > 1 {
			add("in the slowest of %d rows", r.Rows)
		}
	case r.Recovery != nil && r.Detection == nil:
		parts[0] += fmt.Sprintf(" from the kill of rank %d to the next allreduce", r.Crashed[0])
	case r.Payload != nil:
		if r.Unit == "us" {
			parts[0] += " one way"
		}
		add("%d messages of %d bytes in %s", r.MessagesTimed, r.Bytes, report.Quantity(r.Seconds, "s"))
	case r.Tree != nil:
		add("%d tasks in %s", r.Tasks, report.Quantity(r.Seconds, "s"))
		add("%d of them sent", r.Messages)
	case r.Collectives != nil:
		add("allreduce %s", report.Quantity(r.AllreduceMicros, "us"))
		add("means of %d calls", r.Iterations)
	case r.Series != nil:
		add("barrier %s", report.Quantity(r.BarrierMicros, "us"))
		add("means of %d phases with %d messages each", r.Phases, r.Handled/r.Phases)
	case r.Detection != nil:
		add("median of %d phases (%s to %s)", r.Phases, report.Quantity(r.MinMicros, "us"), report.Quantity(r.MaxMicros, "us"))
		add("%.6g token hops and %s token bytes a phase", r.TokenHops, report.Number(r.TokenBytes))
		if r.Recovery != nil {
			add("ranks %v killed", r.Crashed)
		}
		if r.ClockErrorMicros > 0 {
			add("clocks agree within %s", report.Quantity(r.ClockErrorMicros, "us"))
		}
	default:
		parts[0] += " for a message between each pair and a barrier"
	}
	if r.Memory != nil {
		add("%s MiB at the peak of the largest rank", report.Number(float64(r.PeakBytes)/(1<<20)))
	}
	ranks := "1 rank"
	if r.Ranks > 1 {
		ranks = fmt.Sprintf("%d ranks", r.Ranks)
	}
	return fmt.Sprintf("%s, %s: %s", r.Benchmark, ranks, strings.Join(parts, ", "))
}
