package job

import (
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/remote"
	"github.com/ftrun/ftrun/launcher/internal/report"
	"github.com/ftrun/ftrun/launcher/internal/trace"
)

// Files are those of a whole job that the flags ask for. Each is nil if its flag is absent.
type Files struct{ PIDs, Report *report.File }

// ClaimFiles checks that all files can be written, the trace too, which each launch claims anew.
func (c *Config) ClaimFiles() (f Files, err error) {
	if f.PIDs, err = report.Claim("--pid-file", c.PIDFile); err != nil {
		return f, err
	}
	if f.Report, err = report.Claim("--report", c.ReportFile); err != nil {
		return f, err
	}
	_, err = report.Claim("--trace", c.TraceFile)
	return f, err
}

// files holds what a launch gathers for its trace and the report.
type files struct {
	config      *Config
	coordinator *coordinator.Coordinator
	// Both are nil without --trace.
	trace    *report.File
	timeline *trace.Writer

	checkpoints          report.CheckpointLog
	spawnedAt, startedAt time.Time
}

func claimFiles(config *Config, c *coordinator.Coordinator) (f *files, err error) {
	f = &files{config: config, coordinator: c}
	if f.trace, err = report.Claim("--trace", config.TraceFile); err != nil {
		return nil, err
	}
	if f.trace != nil {
		f.timeline = trace.New()
	}
	return f, nil
}

// layOutTrace returns how many events each rank may send.
func (f *files) layOutTrace(agents []*host) int {
	if f.timeline == nil {
		return 0
	}
	// An unknown machine shares no clock, which costs only some precision.
	here, _ := remote.Describe("")
	layout := make([]trace.Host, len(agents))
	for i, h := range agents {
		layout[i] = trace.Host{Name: h.Name, SharesClock: here.SameKernel(*h.machine)}
	}
	f.timeline.Layout(layout, f.config.Placement.HostOf)
	return trace.Allowance(len(f.config.Placement.HostOf))
}

func (f *files) recordEvent(rank int, e control.Event, log zerolog.Logger) {
	now := time.Now()
	f.timeline.Event(rank, e, now)
	c := e.Checkpoint
	switch {
	case c == nil || !f.checkpoints.Add(rank, *c, now.Sub(f.config.Began)) || c.Text == "":
	case c.Team == "" && f.checkpoints.TeamHasStopped():
		// The ranks that are left take those that have stopped for crashed, and restore in vain.
	case c.Kind == control.CheckpointProblem:
		withTeam(log.Warn(), c.Team).Msg("checkpoint: " + report.CheckpointText(*c))
	default:
		withTeam(log.Info(), c.Team).Int("step", c.Step).Msg("checkpoint: " + report.CheckpointText(*c))
	}
}

func withTeam(line *zerolog.Event, team string) *zerolog.Event {
	if team == "" {
		return line
	}
	return line.Str("team", team)
}

func (f *files) warnOfUnsavedSteps(log zerolog.Logger) {
	if failure := f.coordinator.Failure(); failure == nil || failure.Quiet {
		return
	}
	unsaved := f.checkpoints.Unsaved()
	for _, u := range unsaved {
		what := "the job ended without saving; the newest step"
		if u.Team != "" {
			what = u.Team + " did not save as the job ended; its newest step"
		} else if len(unsaved) > 1 {
			what += " outside its teams"
		}
		withTeam(log.Warn(), u.Team).Int("step", u.DiskStep).Msgf("checkpoint: %s known to be on disk is %d", what, u.DiskStep)
	}
}

// ListPIDs writes the launch's lines of --pid-file.
func (l *Launch) ListPIDs(out io.Writer) {
	for _, r := range l.Coordinator.Job.Ranks {
		if r.PID != 0 {
			fmt.Fprintln(out, l.config.FirstRank+r.Number, r.Host.Name, r.PID)
		}
	}
}

func (f *files) writeTrace(end time.Time) error {
	return f.trace.Write(func(out io.Writer) error { return f.timeline.Write(out, end) })
}

func (f *files) newReport(m *monitor, end time.Time) *report.Report {
	seconds := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }
	job := f.coordinator.Job
	out := &report.Report{
		Version:     report.Version,
		Ranks:       len(job.Ranks),
		Detector:    string(job.Detector),
		Seed:        f.config.Seed,
		Seconds:     seconds(end.Sub(f.config.Began)),
		Status:      f.coordinator.Status(),
		Crashes:     []report.Crash{},
		Checkpoints: f.checkpoints.Summary(),
	}
	if !f.startedAt.IsZero() {
		out.StartSeconds = seconds(f.startedAt.Sub(f.config.Began))
	}
	if failure := f.coordinator.Failure(); failure != nil {
		out.Error = failure.Message
	}
	for _, c := range job.Crashes {
		out.Crashes = append(out.Crashes, report.Crash{Rank: c.Rank.Number, Host: c.Rank.Host.Name, Cause: c.Cause, Seconds: seconds(c.At)})
	}
	for _, r := range m.ranks {
		s := r.status
		figures := report.Rank{Rank: r.Number, Host: r.Host.Name, Crashed: r.Crashed, Received: s.Received, Counters: report.Counters{
			Phases: s.Phases, Messages: s.Sent, TokenHops: s.TokenHops, BackupTokens: s.BackupTokens, TokenBytes: s.TokenBytes,
		}}
		if r.Outcome != nil {
			figures.PeakBytes = r.Outcome.PeakBytes
		}
		out.Add(figures)
	}
	return out
}
