package scheduler

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"math"
	"time"

	"github.com/ftrun/ftrun/internal/printable"
)

const (
	// logVersion 2 adds the checksum to version 1. One file may hold records of both.
	logVersion = 2
	// recordStart begins every record. It occurs nowhere else in one, since JSON
	// escapes the quotes in a text.
	recordStart = `{"version":`
	checksumKey = `,"checksum":"`
	// digestLength is that of Plan.Inputs.
	digestLength = 24
	// maxRecordBytes is more than the largest result, output and texts take in JSON.
	maxRecordBytes = 4 * MaxValueBytes
)

// A record is one line of a log. Each stands alone, so any can be the first.
type record struct {
	Version  int       `json:"version"`
	Task     int       `json:"task"`
	Line     int       `json:"line,omitempty"`
	Text     string    `json:"text"`
	Outcome  Kind      `json:"outcome"`
	Status   int       `json:"status"`
	Error    string    `json:"error,omitempty"`
	Host     string    `json:"host"`
	Start    time.Time `json:"start"`
	Seconds  float64   `json:"seconds"`
	Attempts int       `json:"attempts"`
	Inputs   string    `json:"inputs"`
	Key      Key       `json:"key,omitempty"`
	Params   string    `json:"params,omitempty"`
	Type     string    `json:"type,omitempty"`
	Result   []byte    `json:"result,omitempty"`
	// Stdout and Stderr are only for a task that is held.
	Stdout []byte `json:"stdout,omitempty"`
	Stderr []byte `json:"stderr,omitempty"`
	// Checksum is the CRC-32C of the line up to checksumKey, in hexadecimal.
	Checksum string `json:"checksum,omitempty"`
}

func newRecord(plan Plan, t *task, o Outcome) record {
	r := record{
		Task: t.label.Task, Line: t.label.Line, Text: t.label.Text, Outcome: OK,
		Host: t.host, Start: t.began.UTC().Truncate(time.Millisecond), Seconds: float64(t.took.Microseconds()) / 1e6, Attempts: t.attempts,
		Inputs: plan.Inputs, Key: t.label.Key, Params: plan.Params, Type: plan.Type, Result: o.Value,
	}
	if f := o.Failure; f != nil {
		r.Outcome, r.Status, r.Error = f.Kind, f.Status, f.Text
	}
	return r
}

func (r record) outcome() Outcome {
	if r.Outcome == OK {
		return Outcome{Value: r.Result}
	}
	return Outcome{Failure: &Failure{Kind: r.Outcome, Status: r.Status, Text: r.Error}}
}

func (r record) took() time.Duration {
	return time.Duration(math.Round(r.Seconds*1e6)) * time.Microsecond
}

// encode returns the record's line in the present version, and the checksum in it.
func (r record) encode() (line []byte, sum string, err error) {
	var text bytes.Buffer
	out := json.NewEncoder(&text)
	out.SetEscapeHTML(false)
	r.Version, r.Checksum = logVersion, ""
	if err := out.Encode(r); err != nil {
		return nil, "", err
	}
	// A log may be a terminal.
	line = printable.JSON(bytes.TrimSuffix(text.Bytes(), []byte("}\n")))
	sum = checksum(line)
	return append(line, checksumKey+sum+"\"}\n"...), sum, nil
}

func checksum(text []byte) string {
	return fmt.Sprintf("%08x", crc32.Checksum(text, crc32.MakeTable(crc32.Castagnoli)))
}

// parseRecord reports whether text is a record as some release wrote it. Only the
// Version counts in one of a later release.
func parseRecord(text []byte) (r record, sound bool) {
	r.Task = -1 // A record that lacks the key must not count as the first task's.
	err := json.Unmarshal(text, &r)
	if len(r.Inputs) != digestLength || r.Outcome == "" || r.Version < 1 {
		return r, false
	}
	if r.Version == 1 {
		lacksResult := r.Outcome == OK && r.Type != "" && r.Result == nil
		return r, err == nil && r.Checksum == "" && r.Task >= 0 && !lacksResult
	}
	if body, found := bytes.CutSuffix(text, []byte(checksumKey+r.Checksum+`"}`)); found && checksum(body) == r.Checksum {
		return r, true
	}
	// A script that filters a log may space or spell the same values in another way.
	_, sum, encodeErr := r.encode()
	unchanged := err == nil && encodeErr == nil && sum == r.Checksum
	if r.Version > logVersion {
		// If the checksum suits the present version, the number itself is damaged.
		return r, !unchanged
	}
	return r, unchanged
}
