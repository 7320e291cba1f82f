package trace

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"time"
)

// formatVersion changes when a name or a key of the file changes its meaning.
const formatVersion = 1

// A record is one element of traceEvents.
type record struct {
	Name     string `json:"name"`
	Category string `json:"cat,omitempty"`
	Type     string `json:"ph"`
	Micros   int64  `json:"ts"`
	Duration int64  `json:"dur,omitempty"`
	Process  int    `json:"pid"`
	Thread   int    `json:"tid"`
	Scope    string `json:"s,omitempty"`
	Flow     int    `json:"id,omitempty"`
	Binding  string `json:"bp,omitempty"`
	Args     args   `json:"args,omitzero"`
}

// The values of record.Type.
const (
	typeSpan      = "X"
	typeInstant   = "i"
	typeFlowStart = "s"
	typeFlowEnd   = "f"
	typeMetadata  = "M"
)

type args struct {
	Name      string  `json:"name,omitempty"`
	SortIndex *int    `json:"sort_index,omitempty"`
	Rank      *int    `json:"rank,omitempty"`
	Call      string  `json:"call,omitempty"`
	Cause     string  `json:"cause,omitempty"`
	Phase     uint64  `json:"phase,omitempty"`
	Round     *uint64 `json:"round,omitempty"`
	From      *int    `json:"from,omitempty"`
	To        *int    `json:"to,omitempty"`
	Step      *int    `json:"step,omitempty"`
	Source    string  `json:"source,omitempty"`
	Abandoned bool    `json:"abandoned,omitempty"`
	Text      string  `json:"text,omitempty"`
}

// Viewers treat ID 0 as the idle task, and a thread whose ID is also a process's
// as that process's main thread. So hosts count from 1, and ranks from far above.
const firstThread = 100_000

func processID(host int) int { return host + 1 }
func threadID(rank int) int  { return firstThread + rank }

// Write writes the timeline, in which the survivors' open spans last until end.
func (w *Writer) Write(file io.Writer, end time.Time) error {
	out := bufio.NewWriter(file)
	fmt.Fprintf(out, `{"displayTimeUnit":"ms","otherData":{"format":"ftrun-trace","version":%d,"ranks":%d,"started":%q},"traceEvents":[`,
		formatVersion, len(w.ranks), w.origin.UTC().Format(time.RFC3339Nano))
	separator := "\n"
	for _, r := range w.records(end) {
		line, err := json.Marshal(r)
		if err != nil {
			return err
		}
		fmt.Fprintf(out, "%s%s", separator, line)
		separator = ",\n"
	}
	fmt.Fprint(out, "\n]}\n")
	return out.Flush()
}

func (w *Writer) records(end time.Time) []record {
	var names, drawn []record
	for i, h := range w.hosts {
		names = append(names, record{Name: "process_name", Type: typeMetadata, Process: processID(i), Args: args{Name: h.Name}})
	}
	s := w.schedule()
	for rank, t := range w.ranks {
		r := row{process: processID(t.host), thread: threadID(rank)}
		r.add(record{Name: "thread_name", Type: typeMetadata, Args: args{Name: fmt.Sprint("rank ", rank)}})
		r.add(record{Name: "thread_sort_index", Type: typeMetadata, Args: args{SortIndex: &rank}})
		names, r.records = append(names, r.records...), drawn
		if !w.started.IsZero() && (t.crashed.IsZero() || t.crashed.After(w.started)) {
			r.setState(w.micros(w.started), active, "")
		}
		for i, e := range t.events {
			r.draw(e, s.time(place{rank, i}), s.flows[place{rank, i}])
		}
		switch {
		case t.crashed.IsZero():
			r.finish(s.after(rank, end))
		case len(t.events) == 0 && !t.crashed.After(w.started):
			r.crash(rank, w.micros(t.crashed), t.cause)
		default:
			r.crash(rank, s.after(rank, t.crashed), t.cause)
		}
		drawn = r.records
	}
	// An enclosing span comes before what it holds, and a slice before its flow.
	slices.SortStableFunc(drawn, func(a, b record) int {
		return cmp.Or(cmp.Compare(a.Micros, b.Micros), cmp.Compare(b.Duration, a.Duration))
	})
	return append(names, drawn...)
}
