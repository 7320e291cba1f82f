package trace_test

import (
	"encoding/json"
	"slices"
	"testing"
)

// An event is read without the package's own types, as a viewer would read it.
type event struct {
	Name, Cat, Ph, S, Bp string
	TS                   *int64
	Dur                  int64
	PID, TID, ID         int
	Args                 struct {
		Name, Cause, Call, Source string
		Rank, From, To, Step      int
		Abandoned                 bool
	}
	// row is the name of the event's thread, and host that of its process.
	row, host string
}

func (e event) end() int64 { return *e.TS + e.Dur }

type timeline []event

func (events timeline) named(row, name string) timeline {
	return slices.DeleteFunc(slices.Clone(events), func(e event) bool { return e.Name != name || row != "" && e.row != row })
}

// readChecked reads a trace, and fails unless it follows the Trace Event format:
// known types, named tracks, slices that nest, and flows that lead forward from
// one slice to another.
func readChecked(t *testing.T, data []byte) timeline {
	t.Helper()
	var file struct {
		OtherData   struct{ Version int }
		TraceEvents timeline
	}
	if err := json.Unmarshal(data, &file); err != nil || file.OtherData.Version != 1 || file.TraceEvents == nil {
		t.Fatalf("version %d, %v", file.OtherData.Version, err)
	}
	var drawn timeline
	hosts, rows := map[int]string{}, map[int]string{}
	open, flows := map[int]timeline{}, map[int]timeline{}
	for _, e := range file.TraceEvents {
		if e.Ph == "M" {
			switch e.Name {
			case "process_name":
				hosts[e.PID] = e.Args.Name
			case "thread_name":
				rows[e.TID] = e.Args.Name
			}
			continue
		}
		e.host, e.row = hosts[e.PID], rows[e.TID]
		if e.Name == "" || e.host == "" || e.row == "" || e.TS == nil || *e.TS < 0 || len(drawn) > 0 && *e.TS < *drawn[len(drawn)-1].TS {
			t.Fatalf("incomplete or out of order: %+v", e)
		}
		stack := slices.DeleteFunc(open[e.TID], func(outer event) bool { return outer.end() <= *e.TS })
		switch {
		case e.Ph == "X" && e.Dur > 0 && (len(stack) == 0 || e.end() <= stack[len(stack)-1].end()):
			stack = append(stack, e)
		case (e.Ph == "s" || e.Ph == "f" && e.Bp == "e") && len(stack) > 0 && stack[len(stack)-1].Cat == "token":
			flows[e.ID] = append(flows[e.ID], e)
		case e.Ph == "i" && e.S == "t":
		default:
			t.Fatalf("%+v at %d does not fit in %+v", e, *e.TS, stack)
		}
		open[e.TID], drawn = stack, append(drawn, e)
	}
	for id, ends := range flows {
		if len(ends) != 2 || ends[0].Ph != "s" || ends[1].Ph != "f" || *ends[0].TS >= *ends[1].TS {
			t.Fatalf("flow %d is %+v", id, ends)
		}
	}
	return drawn
}
