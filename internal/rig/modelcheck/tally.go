package modelcheck

import (
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
	"github.com/ftrun/ftrun/termdet"
)

// A Tally counts what the runs met, so that a test can tell that the hard cases
// did come up.
type Tally struct {
	// Runs counts them all, Detectors those of each detector, and SeveralHosts those with hosts.
	Runs, SeveralHosts int
	Detectors          [model.Detectors]int
	// BlackReports counts those of the tree, and Restarts its reports that follow a crash.
	BlackReports, Restarts int
	// Sizes counts the runs of each number of ranks.
	Sizes                  [MaxRanks + 1]int
	Events, LostPackets    int
	Announcements, Crashes int
	// CrashesSending counts the deaths midway through an event, by the kind of
	// packet that was not sent.
	CrashesSending    [model.PacketKinds]int
	CrashesAnnouncing int
	Interrupts        int
	// Relays counts the verdicts that inner ranks passed down the tree, and
	// OrphanRelays those of them whose root was dead by then.
	Relays, OrphanRelays int
	// These count the outcomes that programs got. LateCalls are the mismatches
	// with a rank that had returned.
	Successes, CrashErrors, Mismatches, LateCalls int
	// So do these, which overlap with those.
	WithData, CutShort int
}

func (t *Tally) begin(p *plan) {
	t.Runs++
	t.Sizes[p.size]++
	t.Detectors[p.detector]++
	if p.hosts != nil {
		t.SeveralHosts++
	}
}

func (t *Tally) countToken(token termdet.Token) {
	if token.Kind == termdet.BlackReport {
		t.BlackReports++
	}
	if token.Kind != termdet.RingToken && token.Seq == 1 && len(token.Crashed) > 0 {
		t.Restarts++
	}
}

func (t *Tally) count(e check.Event) {
	o := e.Outcome
	if o != nil && o.Data != "" {
		t.WithData++
	}
	if o != nil && o.CutShort {
		t.CutShort++
	}
	switch {
	case e.Kind == check.Announced:
		t.Announcements++
	case e.Kind == check.Crashed:
		t.Crashes++
	case e.Kind == check.Entered && e.Call == check.Receive:
		t.Interrupts++
	case e.Kind != check.Returned:
	case len(o.Lost) > 0:
		t.CrashErrors++
	case o.Mismatch == check.Mismatch{}:
		t.Successes++
	case o.Mismatch.Calls[0] == check.Return || o.Mismatch.Calls[1] == check.Return:
		t.LateCalls++
	default:
		t.Mismatches++
	}
}
