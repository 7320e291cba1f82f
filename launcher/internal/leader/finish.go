package leader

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
func (l *Leader) finish(f series.Finish) {
	l.whenLeased = func() {
		if f.Launch == 0 {
			l.finishStopped(f.Signal)
			return
		}
		one := l.farm.launch(f.Launch)
		if one.withheld.Len() > 0 {
			_, _ = l.recorder.Write(one.withheld.Bytes())
		}
		if l.rankFiles != nil {
			<-l.rankFiles.Drain(link.Stdout)
			l.checkRankFiles()
		}
		one.CloseScheduler()
		if one.Coordinator.Failure() == nil {
			one.LogUnfired()
		}
		one.WriteFiles(l.writeReport)
		end := jobdir.End{Status: one.Coordinator.Status()}
		if end.Status == 0 {
			end.Result, _ = one.Coordinator.Job.Result()
		}
		l.close(&end)
	}
}

// finishStopped ends a job that was stopped between two launches.
func (l *Leader) finishStopped(signal syscall.Signal) {
	l.interruptFarm()
	r := &report.Report{
		Version: report.Version, Detector: string(l.config.Detector), Seed: l.config.Seed, Seconds: seconds(l.loop.Now().Elapsed),
		Status: coordinator.StatusSignal + int(signal), Error: "ending the job on " + coordinator.SignalName(signal), PerRank: []report.Rank{},
	}
	l.log.Error().Int("status", r.Status).Msg(r.Error)
	if err := l.writeReport(r); err != nil {
		l.log.Error().Msg(err.Error())
	}
	l.close(&jobdir.End{Status: r.Status})
}

func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

// writeReport adds what all launches have seen to the last one's report.
func (l *Leader) writeReport(r *report.Report) error {
	r.Crashes = []report.Crash{}
	for _, c := range l.recorder.Crashes {
		r.Crashes = append(r.Crashes, report.Crash{Rank: c.Rank, Host: c.Host, Cause: c.Cause, Seconds: seconds(c.At), Launch: c.Launch})
	}
	for _, one := range l.recorder.Launches {
		r.Launches = append(r.Launches, report.Launch{
			Seconds: seconds(one.At), Reason: one.Reason, Added: one.Added, Coordinator: one.Coordinator, Hosts: one.Hosts, Ranks: one.Ranks,
		})
	}
	var text bytes.Buffer
	if err := cmp.Or(r.Write(&text), jobdir.Replace(l.job.Dir, jobfiles.ReportName, text.Bytes())); err != nil {
		l.log.Warn().Msgf("cannot write the report in the job's directory: %v", err)
	}
	return l.claim("--report", l.config.ReportFile).Write(r.Write)
}

// claim finds out whether this host has a file's directory. It need not, unlike the host on which
// the job was started, and that is no reason to fail.
func (l *Leader) claim(flag, path string) *report.File {
	file, err := report.Claim(flag, path)
	if err != nil {
		l.log.Warn().Msgf("on host %s, %v", l.host, err)
	}
	return file
}

// close ends this leader's time, once the journal is on the disk. End is nil if another host
// is to go on with the job.
func (l *Leader) close(end *jobdir.End) {
	l.closing = true
	committed := l.recorder.commit(nil, nil, true, jobdir.Record{End: end})
	go func() {
		outcome := jobdir.Outcome{Released: true}
		if err := <-committed; err != nil {
			outcome.Trouble = l.explain(err)
		} else if end != nil {
			outcome.Ended, outcome.Status = true, end.Status
		}
		l.done(outcome)
	}()
}

func (l *Leader) explain(err error) string {
	return fmt.Sprintf("host %s cannot keep the job's journal: %v", l.host, err)
}
