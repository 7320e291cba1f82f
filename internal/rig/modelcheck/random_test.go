package modelcheck_test

import (
	"errors"
	"flag"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/modelcheck"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
)

var (
	schedules = flag.Uint64("schedules", 0, "how many schedules TestSchedules runs (default 100000, or 2000 with -short)")
	first     = flag.Uint64("first", 1, "the first seed of TestSchedules")
	seed      = flag.Uint64("seed", 0, "the seed whose transcript TestReplay prints")
)

// only holds the detector that -detector names.
var only []model.Detector

func TestMain(m *testing.M) {
	flag.Func("detector", "run only this `detector`: ft, fs or tree", func(name string) error {
		for d := range model.Detectors {
			if d.String() == name {
				only = []model.Detector{d}
				return nil
			}
		}
		return errors.New("no such detector")
	})
	debug.SetGCPercent(800) // the live heap is tiny, so the default collects all the time
	os.Exit(m.Run())
}

func transcript(seed uint64) string {
	var text strings.Builder
	s := modelcheck.Sampler{Detectors: only, Transcript: &text}
	if violation := s.Run(seed); violation != nil {
		text.WriteString(violation.String() + "\n")
	}
	return text.String()
}

func detectorFlag() string {
	if only == nil {
		return ""
	}
	return " -detector " + only[0].String()
}

func TestSchedules(t *testing.T) {
	count := *schedules
	if count == 0 {
		if count = 100_000; testing.Short() {
			count = 2000
		}
	}
	s := modelcheck.Sampler{Detectors: only}
	for i := range count {
		if violation := s.Run(*first + i); violation != nil {
			lines := strings.SplitAfter(transcript(*first+i), "\n")
			if len(lines) > 200 {
				lines = slices.Replace(lines, 1, len(lines)-200, "...\n")
			}
			t.Fatalf("seed %d: %v\nreplay: go test ./internal/rig/modelcheck -v -run Replay -seed %[1]d%[3]s\n%[4]s", *first+i, violation, detectorFlag(), strings.Join(lines, ""))
		}
	}
	tally := s.Tally
	large := 0
	for _, runs := range tally.Sizes[33:] {
		large += runs
	}
	met := []struct {
		what  string
		times int
	}{
		{"schedules", tally.Runs},
		{"schedules of the fault-tolerant ring", tally.Detectors[model.FaultTolerant]},
		{"schedules of the failure-sensitive ring", tally.Detectors[model.FailureSensitive]},
		{"schedules of the tree", tally.Detectors[model.Tree]},
		{"schedules on several hosts", tally.SeveralHosts},
		{"black reports", tally.BlackReports},
		{"reports that follow a crash", tally.Restarts},
		{"schedules of 1 rank", tally.Sizes[1]},
		{"schedules of 33 ranks or more", large},
		{"events", tally.Events},
		{"announcements", tally.Announcements},
		{"crashes", tally.Crashes},
		{"crashes on announcing", tally.CrashesAnnouncing},
		{"crashes while sending a token", tally.CrashesSending[model.Token]},
		{"crashes while sending a vote", tally.CrashesSending[model.Vote]},
		{"crashes while sending a verdict", tally.CrashesSending[model.Verdict]},
		{"crashes while sending a collective's data", tally.CrashesSending[model.Data]},
		{"verdicts relayed down the tree", tally.Relays},
		{"verdicts relayed for a dead root", tally.OrphanRelays},
		{"packets lost", tally.LostPackets},
		{"receives interrupted", tally.Interrupts},
		{"calls that succeeded", tally.Successes},
		{"calls that got data from their verdict", tally.WithData},
		{"calls in a step that cut a phase short", tally.CutShort},
		{"calls that failed with a crash", tally.CrashErrors},
		{"calls that failed with a mismatch", tally.Mismatches},
		{"calls that failed because a rank had returned", tally.LateCalls},
	}
	for _, m := range met {
		t.Logf("%12d %s", m.times, m.what)
		if m.times == 0 && *schedules == 0 && only == nil {
			t.Errorf("no %s", m.what)
		}
	}
	t.Logf("%12d schedules of %d ranks", tally.Sizes[modelcheck.MaxRanks], modelcheck.MaxRanks)
	if count >= 100_000 && *first == 1 && tally.Sizes[modelcheck.MaxRanks] == 0 {
		t.Errorf("no schedule had %d ranks", modelcheck.MaxRanks)
	}
}

func TestReplay(t *testing.T) {
	if *seed != 0 {
		s := modelcheck.Sampler{Detectors: only, Transcript: t.Output()}
		if violation := s.Run(*seed); violation != nil {
			t.Fatal(violation)
		}
		return
	}
	// A seed must mean the same after any other runs, with or without a transcript.
	used, silent := modelcheck.Sampler{Detectors: only}, modelcheck.Sampler{Detectors: only}
	for seed := range uint64(200) {
		var text strings.Builder
		used.Transcript = &text
		used.Run(seed)
		silent.Run(seed)
		if text.String() != transcript(seed) || used.Tally != silent.Tally {
			t.Fatalf("seed %d does not replay", seed)
		}
	}
}
