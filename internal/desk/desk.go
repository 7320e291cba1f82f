// Package desk is the part of the work pool that lives in the launcher, which
// outlives every rank. It is a state machine that a rank reaches by [Request]. The
// launcher, ranktest and a program without ftrun each give it an [Office].
package desk

import "time"

// A Request is a rank's message to the desk. Those of one rank arrive in order,
// and all of them before the rank's Death.
type Request struct {
	// Note is for the user, on the launcher's standard error.
	Note string
}

// A Reply is the desk's message to one rank.
type Reply struct{}

// A Death is the crash of a rank.
type Death struct {
	Rank  int
	Cause string
	// Blameless says that the rank's work cannot have caused it: it came from
	// --kill, a lost host or fencing.
	Blameless bool
	// Slate is what the rank last wrote on its slate, if anything.
	Slate []byte
}

// An Office is what a Desk can do. Its methods never block or call the Desk back.
type Office interface {
	Reply(rank int, r Reply)
	// Warn tells the user something, as a line of ftrun's own.
	Warn(text string)
	// Print writes data to the job's standard output or error, whole. Then written,
	// if not nil, runs as the desk's next event.
	Print(stderr bool, data []byte, written func())
	// After runs f as an event of the desk, once the delay has passed.
	After(delay time.Duration, f func())
	// Host names the host of a rank.
	Host(rank int) string
}

// A Desk serves one job. It is not safe for concurrent use.
type Desk struct {
	size   int
	office Office
}

// New returns the desk of a job of size ranks.
func New(size int, office Office) *Desk { return &Desk{size: size, office: office} }

// Request takes a rank's message.
func (d *Desk) Request(_ int, r Request) {
	if r.Note != "" {
		d.office.Warn(r.Note)
	}
}

// Crashed takes a crash, before any rank hears of it.
func (d *Desk) Crashed(Death) {}

// Close ends the job, however it went. An error fails it.
func (d *Desk) Close() error { return nil }
