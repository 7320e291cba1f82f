package job

import (
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/fence"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// A brokenLink runs from the rank that reported it.
type brokenLink = fence.Link

type linkReport struct {
	at    time.Duration
	cause string
	// query is the Query that both ends must answer, or zero before it is sent.
	query uint64
}

// links holds the reports of broken links. Most are about a rank that has just
// died, so a report counts only once both ends have shown life after it.
type links struct {
	broken map[brokenLink]linkReport
	// confirming is true while every report has a query.
	confirming bool
}

func (j *job) linkDown(r *rank, report control.LinkDown) {
	if report.Peer < 0 || report.Peer >= len(j.ranks) || report.Peer == r.number {
		return
	}
	l := brokenLink{A: r.number, B: report.Peer}
	if _, known := j.links.broken[l]; !known && j.matters(l) {
		j.links.broken[l], j.links.confirming = linkReport{at: j.clock.Now(), cause: report.Cause}, false
	}
}

func (j *job) matters(l brokenLink) bool {
	a, b := j.ranks[l.A], j.ranks[l.B]
	return !a.gone && !a.fenced && !b.gone && !b.fenced && j.stage < returned && j.ending.signal != syscall.SIGKILL
}

// watchLinks waits until the reports stop coming. Those of one partition trickle
// in, and covering each alone could kill both sides.
func (j *job) watchLinks(now time.Duration) {
	// An idle link is found out two keep-alive probes later than a busy one.
	settle := j.lease()/3 + 2*time.Second
	maps.DeleteFunc(j.links.broken, func(l brokenLink, _ linkReport) bool { return !j.matters(l) })
	if len(j.links.broken) == 0 || j.links.confirming {
		return
	}
	for _, report := range j.links.broken {
		// Before the ranks have joined, one broken link ends the job.
		if now-report.at < settle && j.stage >= joined {
			return
		}
	}
	query := j.query()
	for l, report := range j.links.broken {
		report.query = query
		j.links.broken[l] = report
	}
	j.links.confirming = true
}

func (j *job) fenceWhenConfirmed() {
	if !j.links.confirming {
		return
	}
	var confirmed []brokenLink
	for l, report := range j.links.broken {
		if !j.matters(l) {
			continue
		}
		if min(j.ranks[l.A].answered, j.ranks[l.B].answered) < report.query {
			return
		}
		confirmed = append(confirmed, l)
	}
	reports := j.links.broken
	j.links = links{broken: map[brokenLink]linkReport{}}
	if confirmed == nil {
		return
	}
	slices.SortFunc(confirmed, func(x, y brokenLink) int { return cmp.Or(x.A-y.A, x.B-y.B) })
	a, b, cause := j.ranks[confirmed[0].A], j.ranks[confirmed[0].B], reports[confirmed[0]].cause
	if j.stage < joined {
		j.fail(failure{status: StatusFailed, message: fmt.Sprintf("rank %d on %s cannot connect to rank %d on %s: %s",
			a.number, a.host.Name, b.number, b.host.Name, cause)})
		return
	}
	victims := fence.Choose(j.withUnmade(confirmed, reports), func(rank int) bool { return j.ranks[rank].host.Via == hosts.Direct })
	j.log.Warn().Ints("ranks", victims).Msgf("%s lost its link to %s (%s); fencing %s to restore a full mesh",
		j.name(a), j.name(b), cause, rankList(victims))
	for _, number := range victims {
		j.ranks[number].fenced = true
	}
	j.broadcast(link.ToAgent{Fence: victims})
}

// answered matches the causes that show that the peer's host can be reached.
var answered = regexp.MustCompile(`reset by peer|connection refused|broken pipe|EOF`)

// withUnmade adds the links that would break if they were made: all those between two
// hosts, once one of them has gone silent. Covering only the links that exist could
// kill ranks on both hosts, round after round.
func (j *job) withUnmade(broken []brokenLink, reports map[brokenLink]linkReport) []brokenLink {
	all, parted := slices.Clone(broken), map[[2]int]bool{}
	for _, l := range broken {
		a, b := j.ranks[l.A].host, j.ranks[l.B].host
		pair := [2]int{min(a.index, b.index), max(a.index, b.index)}
		if j.Eager || a == b || parted[pair] || answered.MatchString(reports[l].cause) {
			continue
		}
		parted[pair] = true
		for _, from := range a.ranks {
			for _, to := range b.ranks {
				if unmade := (brokenLink{A: from.number, B: to.number}); j.matters(unmade) {
					all = append(all, unmade)
				}
			}
		}
	}
	return all
}
