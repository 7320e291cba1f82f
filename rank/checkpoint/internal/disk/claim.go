package disk

import (
	"fmt"
	"strings"
	"time"
)

// A Claim is the text of the lock file, which tells one job from all others. It has
// a fixed length, so that a new one needs no room on a full disk, and so that no
// simulation depends on it. Version 1 ends before the lease. A team's claim has a further line,
// and so has that of a job with a directory.
type Claim string

const (
	claimStart  = "ftrun job %020d at %020d"
	claimFormat = claimStart + " lease %020d on %-64.64s\n"
)

// next returns the claim of the job that follows c's.
func (c Claim) next(holder Holder) Claim {
	var jobs uint64
	_, _ = fmt.Sscanf(string(c), "ftrun job %d", &jobs)
	return Claim(fmt.Sprintf(claimFormat, jobs+1, time.Now().UnixNano(), holder.Lease, holder.Host) + holder.Team.line() + holder.launchLine())
}

const launchFormat = "launch %s of %s\n"

func (h Holder) launchLine() string {
	if h.Job == "" {
		return ""
	}
	return fmt.Sprintf(launchFormat, h.Launch, h.Job)
}

// isOfEarlierLaunch reports whether c was made by another launch of the holder's job. ftrun has
// then made sure that all its ranks are dead.
func (c Claim) isOfEarlierLaunch(h Holder) bool {
	for line := range strings.Lines(string(c)) {
		var launch, job string
		if _, err := fmt.Sscanf(line, launchFormat, &launch, &job); err == nil {
			return job == h.Job && launch != h.Launch
		}
	}
	return false
}

// A Holder is what a claim says of its job. What is unknown is zero.
type Holder struct {
	// Lease is how long its ranks may outlive their launcher.
	Lease time.Duration
	// Host is where the rank ran that made the claim.
	Host string
	// Team is written, but only this package reads it.
	Team Team
	// Job and Launch are set in a job that has a directory, and likewise only written.
	Job, Launch string
}

// Holder returns what the claim says of its job.
func (c Claim) Holder() (h Holder) {
	_, _ = fmt.Sscanf(string(c), "ftrun job %d at %d lease %d on %s", new(uint64), new(uint64), &h.Lease, &h.Host)
	return h
}

// blank reports whether a kill or a loss of power has left nothing of the claim.
func (c Claim) blank() bool { return strings.Trim(string(c), "\x00") == "" }

// ours reports whether c is a claim, or what a torn write leaves of one.
func (c Claim) ours() bool {
	pattern := fmt.Sprintf(claimStart, 0, 0)
	for i := range min(len(c), len(pattern)) {
		if c[i] != 0 && c[i] != pattern[i] && (pattern[i] != '0' || c[i] < '0' || c[i] > '9') {
			return false
		}
	}
	return len(c) < maxClaimBytes
}
