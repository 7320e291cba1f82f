package job

import (
	"fmt"
	"io"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/remote"
	"github.com/ftrun/ftrun/launcher/internal/report"
	"github.com/ftrun/ftrun/launcher/internal/trace"
)

// files are those that the flags ask for. Each is nil if its flag is absent.
type files struct {
	pids, report, trace *report.File
	timeline            *trace.Writer
	checkpoints         report.CheckpointLog
}

func claimFiles(config Config) (f files, err error) {
	if f.pids, err = report.Claim("--pid-file", config.PIDFile); err != nil {
		return files{}, err
	}
	if f.report, err = report.Claim("--report", config.ReportFile); err != nil {
		return files{}, err
	}
	if f.trace, err = report.Claim("--trace", config.TraceFile); err != nil {
		return files{}, err
	}
	if f.trace != nil {
		f.timeline = trace.New()
	}
	return f, nil
}

// layOutTrace returns how many events each rank may send.
func (j *job) layOutTrace() int {
	if j.files.timeline == nil {
		return 0
	}
	// An unknown machine shares no clock, which costs only some precision.
	here, _ := remote.Describe("")
	layout := make([]trace.Host, len(j.hosts))
	for i, h := range j.hosts {
		layout[i] = trace.Host{Name: h.Name, SharesClock: here.SameKernel(h.machine)}
	}
	j.files.timeline.Layout(layout, j.Placement.HostOf)
	return trace.Allowance(len(j.ranks))
}

func (j *job) recordEvent(r *rank, e control.Event) {
	now := time.Now()
	j.files.timeline.Event(r.number, e, now)
	if c := e.Checkpoint; c != nil && j.files.checkpoints.Add(r.number, *c, now.Sub(j.Began)) && c.Text != "" {
		entry := j.log.Warn
		if c.Kind != control.CheckpointProblem {
			entry = func() *zerolog.Event { return j.log.Info().Int("step", c.Step) }
		}
		entry().Msg("checkpoint: " + c.Text)
	}
}

func (j *job) writePIDs() {
	j.checkWritten(j.files.pids.Write(func(out io.Writer) error {
		for _, r := range j.ranks {
			if r.pid != 0 {
				fmt.Fprintln(out, r.number, r.host.Name, r.pid)
			}
		}
		return nil
	}))
}

func (j *job) writeFiles() {
	if log := &j.files.checkpoints; j.ending.failure != nil && !j.ending.failure.quiet && log.SavesOnTerm() && !log.Summary().Unfinished {
		step := log.Summary().DiskStep
		j.log.Warn().Int("step", step).Msgf("checkpoint: the job ended without saving; the newest step known to be on disk is %d", step)
	}
	now := time.Now()
	j.checkWritten(j.files.trace.Write(func(out io.Writer) error { return j.files.timeline.Write(out, now) }))
	j.checkWritten(j.files.report.Write(func(out io.Writer) error { return j.report(now).Write(out) }))
}

func (j *job) checkWritten(err error) {
	if err != nil && j.ending.failure != nil {
		j.log.Error().Msg(err.Error())
	} else if err != nil {
		j.fail(failure{status: StatusFailed, message: err.Error()})
	}
}

func (j *job) report(now time.Time) *report.Report {
	seconds := func(at time.Time) float64 { return float64(at.Sub(j.Began).Microseconds()) / 1e6 }
	out := &report.Report{
		Version:     report.Version,
		Ranks:       len(j.ranks),
		Detector:    string(j.Detector),
		Seed:        j.Seed,
		Seconds:     seconds(now),
		Status:      j.ending.status(),
		Crashes:     []report.Crash{},
		Checkpoints: j.files.checkpoints.Summary(),
	}
	if !j.startedAt.IsZero() {
		out.StartSeconds = seconds(j.startedAt)
	}
	if j.ending.failure != nil {
		out.Error = j.ending.failure.message
	}
	for _, c := range j.deaths.crashes {
		out.Crashes = append(out.Crashes, report.Crash{Rank: c.rank.number, Host: c.rank.host.Name, Cause: c.cause, Seconds: seconds(c.at)})
	}
	for _, r := range j.ranks {
		s := r.status
		figures := report.Rank{Rank: r.number, Host: r.host.Name, Crashed: r.crashed, Received: s.Received, Counters: report.Counters{
			Phases: s.Phases, Messages: s.Sent, TokenHops: s.TokenHops, BackupTokens: s.BackupTokens, TokenBytes: s.TokenBytes,
		}}
		if r.outcome != nil {
			figures.PeakBytes = r.outcome.PeakBytes
		}
		out.Add(figures)
	}
	return out
}
