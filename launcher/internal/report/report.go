// Package report defines the JSON of --report, and writes ftrun's files so that a
// reader sees all of one or none of it.
package report

import (
	"encoding/json"
	"io"
)

// Version changes when a key goes away or changes its meaning. New keys keep it.
const Version = 1

// Report describes a job that has ended. Times count from the start of ftrun.
type Report struct {
	Version  int     `json:"version"`
	Ranks    int     `json:"ranks"`
	Detector string  `json:"detector"`
	Seed     uint64  `json:"seed"`
	Seconds  float64 `json:"seconds"`
	// StartSeconds is when all ranks had joined, if they did.
	StartSeconds float64 `json:"start_seconds,omitempty"`
	Status       int     `json:"status"`
	Error        string  `json:"error,omitempty"`
	Crashes      []Crash `json:"crashes"`
	Counters
	// Checkpoints is nil unless the program uses package checkpoint.
	Checkpoints *Checkpoints `json:"checkpoints,omitempty"`
	// Launches is nil unless the job has a directory. Crashes then has those of all launches, and
	// the other figures are the last one's.
	Launches []Launch `json:"launches,omitempty"`
	PerRank  []Rank   `json:"per_rank"`
}

// Launch is one start of the command, in a job that has a directory.
type Launch struct {
	Seconds float64 `json:"seconds"`
	Reason  string  `json:"reason"`
	// Added says that it joined the farm of the launches before it.
	Added       bool     `json:"added"`
	Coordinator string   `json:"coordinator"`
	Hosts       []string `json:"hosts"`
	Ranks       int      `json:"ranks"`
}

// Counters belong to a rank or a job. A job has the most phases of any rank, and
// the sum of the rest.
type Counters struct {
	Phases       uint64 `json:"phases"`
	Messages     uint64 `json:"messages"`
	TokenHops    uint64 `json:"token_hops"`
	BackupTokens uint64 `json:"backup_tokens"`
	TokenBytes   uint64 `json:"token_bytes"`
}

// Crash is one rank's crash, at the time when the launcher declared it.
type Crash struct {
	Rank    int     `json:"rank"`
	Host    string  `json:"host"`
	Cause   string  `json:"cause"`
	Seconds float64 `json:"seconds"`
	// Launch counts from 1, in a job that has a directory.
	Launch int `json:"launch,omitempty"`
}

// Rank holds one rank's figures: its last heartbeat's, unless it returned.
type Rank struct {
	Rank    int    `json:"rank"`
	Host    string `json:"host"`
	Crashed bool   `json:"crashed"`
	Counters
	Received  uint64 `json:"messages_received"`
	PeakBytes uint64 `json:"peak_bytes"`
}

// Add appends a rank, and counts it in the job's totals.
func (r *Report) Add(rank Rank) {
	r.PerRank = append(r.PerRank, rank)
	r.Phases = max(r.Phases, rank.Phases)
	r.Messages += rank.Messages
	r.TokenHops += rank.TokenHops
	r.BackupTokens += rank.BackupTokens
	r.TokenBytes += rank.TokenBytes
}

// Write writes the report as indented JSON.
func (r *Report) Write(out io.Writer) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(r)
}
