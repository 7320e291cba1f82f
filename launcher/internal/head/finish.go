package head

import (
	"bytes"
	"cmp"
	"fmt"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

// finish ends the job. It waits for a lease, since the report is no file of one epoch's.
func (h *Head) finish(f series.Finish) {
	h.whenLeased = func() {
		if f.Launch == 0 {
			h.finishStopped(f.Signal)
			return
		}
		one := h.farm.launch(f.Launch)
		if one.speaks = true; one.withheld.Len() > 0 {
			_, _ = h.recorder.Write(one.withheld.Bytes())
		}
		if h.rankFiles != nil {
			<-h.rankFiles.Drain(link.Stdout)
			h.checkRankFiles()
		}
		one.CloseScheduler()
		if one.Coordinator.Failure() == nil {
			one.LogUnfired()
		}
		one.WriteFiles(h.writeReport)
		end := jobdir.End{Status: one.Coordinator.Status()}
		if end.Status == 0 {
			end.Result, _ = one.Coordinator.Job.Result()
		}
		h.close(&end)
	}
}

// finishStopped ends a job that was stopped between two launches.
func (h *Head) finishStopped(signal syscall.Signal) {
	h.interruptFarm()
	r := &report.Report{
		Version: report.Version, Detector: string(h.config.Detector), Seed: h.config.Seed, Seconds: seconds(h.loop.Now().Elapsed),
		Status: coordinator.StatusSignal + int(signal), Error: "ending the job on " + coordinator.SignalName(signal), PerRank: []report.Rank{},
	}
	h.log.Error().Int("status", r.Status).Msg(r.Error)
	if err := h.writeReport(r); err != nil {
		h.log.Error().Msg(err.Error())
	}
	h.close(&jobdir.End{Status: r.Status})
}

func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

// writeReport adds what all launches have seen to the last one's report.
func (h *Head) writeReport(r *report.Report) error {
	r.Crashes = []report.Crash{}
	for _, c := range h.recorder.Crashes {
		r.Crashes = append(r.Crashes, report.Crash{Rank: c.Rank, Host: c.Host, Cause: c.Cause, Seconds: seconds(c.At), Launch: c.Launch})
	}
	for _, one := range h.recorder.Launches {
		r.Launches = append(r.Launches, report.Launch{
			Seconds: seconds(one.At), Reason: one.Reason, Added: one.Added, Coordinator: one.Coordinator, Hosts: one.Hosts, Ranks: one.Ranks,
		})
	}
	var text bytes.Buffer
	if err := cmp.Or(r.Write(&text), jobdir.Replace(h.job.Top, jobfiles.ReportName, text.Bytes())); err != nil {
		h.log.Warn().Msgf("cannot write the report in the job's directory: %v", err)
	}
	return h.claim("--report", h.config.ReportFile).Write(r.Write)
}

// claim finds out whether this host has a file's directory. It need not, unlike the host on which
// the job was started, and that is no reason to fail.
func (h *Head) claim(flag, path string) *report.File {
	file, err := report.Claim(flag, path)
	if err != nil {
		h.log.Warn().Msgf("on host %s, %v", h.host, err)
	}
	return file
}

// close ends this head's time, once the journal is on the disk. End is nil if another host
// is to go on with the job.
func (h *Head) close(end *jobdir.End) {
	h.closing = true
	committed := h.recorder.commit(nil, nil, true, jobdir.Record{End: end})
	go func() {
		outcome := jobdir.Outcome{Released: true}
		if err := <-committed; err != nil {
			outcome.Trouble = h.explain(err)
		} else if end != nil {
			outcome.Ended, outcome.Status = true, end.Status
		}
		h.done(outcome)
	}()
}

func (h *Head) explain(err error) string {
	return fmt.Sprintf("host %s cannot keep the job's journal: %v", h.host, err)
}
