package coordinator

import (
	"cmp"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator/fence"
)

// A link runs from the rank that reported it broken.
type link = fence.Link

type linkReport struct {
	// at is a watched time.
	at    time.Duration
	cause string
}

// links holds the reports of broken links. Most are about a rank that has just
// died, so a report counts only once both ends have shown life after it.
type links struct {
	job     *Job
	step    *step
	ending  *ending
	reports map[link]linkReport
	// lookAt is the watched time of the next look at the reports.
	lookAt time.Duration
	// query is the Query that both ends of each link must answer. It is zero until
	// one has been sent after the latest report.
	query uint64
}

// lookInterval lets one look, and one Query to all ranks, serve many reports.
const lookInterval = 200 * time.Millisecond

func (l *links) report(r *Rank, report control.LinkDown) {
	if report.Peer < 0 || report.Peer >= len(l.job.Ranks) || report.Peer == r.Number {
		return
	}
	broken, now := link{A: r.Number, B: report.Peer}, l.step.now.Watched
	if _, known := l.reports[broken]; !known && l.matters(broken) {
		if l.lookAt <= now {
			l.lookAt = now + lookInterval
		}
		l.reports[broken], l.query = linkReport{at: now, cause: report.Cause}, 0
	}
}

func (l *links) matters(broken link) bool {
	a, b := l.job.Ranks[broken.A], l.job.Ranks[broken.B]
	return !a.Gone && !a.fenced && !b.Gone && !b.fenced && l.job.Stage < Returned && l.job.stop != syscall.SIGKILL
}

// confirmWhenSettled waits until the reports stop coming. Those of one partition
// trickle in, and covering each alone could kill both sides.
func (l *links) confirmWhenSettled() {
	// An idle link is found out two keep-alive probes later than a busy one.
	settle, now := l.job.Lease()/3+2*time.Second, l.step.now.Watched
	for len(l.reports) > 0 && l.query == 0 && l.step.dueWatched(l.lookAt) {
		l.lookAt = now + lookInterval
		maps.DeleteFunc(l.reports, func(broken link, _ linkReport) bool { return !l.matters(broken) })
		settled := len(l.reports) > 0
		for _, report := range l.reports {
			// Before the ranks have joined, one broken link ends the job.
			settled = settled && (now-report.at >= settle || l.job.Stage < Joined)
		}
		if settled {
			l.query = l.job.query()
		}
	}
}

func (l *links) fenceWhenConfirmed() {
	if l.query == 0 {
		return
	}
	j := l.job
	var confirmed []link
	for broken := range l.reports {
		if !l.matters(broken) {
			continue
		}
		if min(j.Ranks[broken.A].answered, j.Ranks[broken.B].answered) < l.query {
			return
		}
		confirmed = append(confirmed, broken)
	}
	if confirmed != nil {
		slices.SortFunc(confirmed, func(x, y link) int { return cmp.Or(x.A-y.A, x.B-y.B) })
		l.fence(confirmed)
	}
	l.reports, l.query = map[link]linkReport{}, 0
}

// fence has one end of each link killed. Like any rank, it counts as crashed only
// when its agent has seen it end.
func (l *links) fence(broken []link) {
	j := l.job
	a, b, cause := j.Ranks[broken[0].A], j.Ranks[broken[0].B], l.reports[broken[0]].cause
	if j.Stage < Joined {
		l.ending.fail(Failure{Status: StatusFailed, Message: fmt.Sprintf("rank %d on %s cannot connect to rank %d on %s: %s",
			a.Number, a.Host.Name, b.Number, b.Host.Name, cause), Suspects: []int{a.Host.Index, b.Host.Index}})
		return
	}
	victims := fence.Choose(l.withUnmade(broken), func(rank int) bool { return !j.Ranks[rank].Host.Remote })
	l.step.log(slog.LevelWarn, fmt.Sprintf("%s lost its link to %s (%s); fencing %s to restore a full mesh",
		j.name(a), j.name(b), cause, RankList(victims)), slog.Any("ranks", victims))
	for _, number := range victims {
		j.Ranks[number].fenced = true
	}
	j.broadcast(Order{Fence: victims})
}

// reachable matches the causes that show that the peer's host can be reached.
var reachable = regexp.MustCompile(`reset by peer|connection refused|broken pipe|EOF`)

// withUnmade adds the links that would break if they were made: all those between two
// hosts, once one of them has gone silent. Covering only the links that exist could
// kill ranks on both hosts, round after round.
func (l *links) withUnmade(broken []link) []link {
	all, parted := slices.Clone(broken), map[[2]int]bool{}
	for _, one := range broken {
		a, b := l.job.Ranks[one.A].Host, l.job.Ranks[one.B].Host
		pair := [2]int{min(a.Index, b.Index), max(a.Index, b.Index)}
		if l.job.Eager || a == b || parted[pair] || reachable.MatchString(l.reports[one].cause) {
			continue
		}
		parted[pair] = true
		for _, from := range a.Ranks {
			for _, to := range b.Ranks {
				if unmade := (link{A: from.Number, B: to.Number}); l.matters(unmade) {
					all = append(all, unmade)
				}
			}
		}
	}
	return all
}
