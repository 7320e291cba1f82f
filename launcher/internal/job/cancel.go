package job

import (
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// Grace is how long processes get before SIGKILL.
type Grace struct {
	// Term counts from a SIGTERM to the job, and Usual from any other end.
	Usual, Term time.Duration
	// Saving counts from the first rank that stops after a save.
	Saving time.Duration
	// Leftovers is for what the ranks leave running, and counts from the last rank's end.
	Leftovers time.Duration
}

// hearOfEnd takes an agent's messages about stopping.
func (j *job) hearOfEnd(*host, link.FromAgent) {}
