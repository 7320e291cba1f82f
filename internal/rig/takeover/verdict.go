package takeover

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// This file holds the oracle's checks of how a job ends.

// finished checks the end that a coordinator is about to record. One is nil between two launches.
func (o *oracle) finished(h *head, one *launch, end jobdir.End) {
	const stopped = coordinator.StatusSignal + int(syscall.SIGTERM)
	switch {
	case end.Status == 0:
		o.w.reach(endsWell)
		if want := o.answer(); end.Result != want {
			o.w.fail("a wrong answer: %q, and not %q", end.Result, want)
		}
		if one.Added {
			o.w.reach(farmOutlives)
		}
		if !slices.ContainsFunc(o.w.hosts[:o.w.founders], func(h *host) bool { return !h.member.exited }) {
			o.w.reach(allReplaced)
		}
	case o.stopRequested && (end.Status == stopped || end.Status == statusSaved):
		o.w.reach(endsByRequest)
	case one == nil:
		o.w.fail("the job ends without need, between two launches")
	case one.mesh.bugStruck && (end.Status == statusBug || o.w.program == faulting):
		o.w.reach(endsByBug)
	case o.lostToCrashes(one) && h.recorder.Respawns() >= o.w.respawnLimit:
		o.w.reach(endsByCrash)
	case o.hadOnlyUnfitHosts(h, one):
	default:
		o.w.fail("the job ends without need, with status %d of %v: %s", end.Status, one, one.coordinator.Failure().Message)
	}
}

func (o *oracle) lostToCrashes(one *launch) bool {
	crashed := 0
	for _, r := range one.mesh.ranks {
		if r != nil && r.crashed {
			crashed++
		}
	}
	return crashed == len(one.mesh.ranks) || crashed > 0 && (o.w.program == plain || o.w.program == faulting)
}

// hadOnlyUnfitHosts allows that a job's first launch does not go on without any of its hosts.
func (o *oracle) hadOnlyUnfitHosts(h *head, one *launch) bool {
	unfit := slices.ContainsFunc(one.links, func(l *link) bool { return l.connection.member.unfit })
	return unfit && (one.Reason == series.First || !slices.ContainsFunc(h.connections, func(c *connection) bool {
		return !c.dropped && !c.member.unfit && !c.member.mayLeave && slices.ContainsFunc(c.links, func(l *link) bool { return l.launch == one })
	}))
}

func (o *oracle) answer() string {
	var steps []int
	var results strings.Builder
	for n := range o.w.steps {
		if steps = append(steps, n); o.w.program == farm && o.w.tasks[n].fails {
			results.WriteString("failed\n")
		} else {
			results.WriteString(lineOf(n))
		}
	}
	return map[program]string{farm: results.String(), saving: fmt.Sprint(steps), surviving: fmt.Sprint(steps), failing: "none", faulting: "none"}[o.w.program]
}

func (o *oracle) stuck() {
	for _, h := range o.w.hosts {
		if o.announced && (!h.member.exited || len(h.agents) > 0) {
			o.w.fail("left behind: %s still has processes", h.name)
		}
	}
	if o.announced {
		o.w.fail("the live follower never sees the job's end")
	}
	o.w.fail("the job does not end")
}

// judge follows a run in which nothing is left to happen.
func (o *oracle) judge(live, afterwards *follower) {
	if afterwards.end == nil {
		o.w.fail("a follower that comes afterwards never sees the job's end")
		return
	}
	if live.end != nil {
		o.w.reach(liveFollowed)
	}
	if live.end != nil && live.story() != afterwards.story() || !strings.HasPrefix(afterwards.stdout.String(), live.stdout.String()) {
		o.w.fail("the followers differ: one saw %s, and a later one %s", live.story(), afterwards.story())
	}
	if afterwards.respawns > o.w.respawnLimit {
		o.w.fail("ranks are replaced %d times, beyond the limit", afterwards.respawns)
	}
	if o.w.program == farm {
		o.judgeOutput(afterwards)
	}
	switch {
	case o.w.plot == onlyJoins:
		o.judgeJoins()
	case o.coordinatorLostAt != 0:
		o.w.fail("the coordinator was lost, and no successor started ranks")
	}
}

func (o *oracle) judgeOutput(f *follower) {
	complete, stdout := f.end.Status == 0, f.stdout.String()
	var ordered strings.Builder
	for number, t := range o.w.tasks {
		line := lineOf(number)
		ordered.WriteString(line)
		printed, complaints := strings.Count(stdout, line), strings.Count(f.stderr.String(), line)
		if printed > 1 || complete && printed == 0 || t.fails && complaints != printed {
			o.w.fail("the output is not there exactly once for task %d: %s", number, f.story())
		}
		if o.w.logged && complete && !t.fails && !bytes.Contains(o.w.disk.Find(logPath).Data, fmt.Appendf(nil, `"task":%d,`, number)) {
			o.w.fail("the log lacks task %d", number)
		}
	}
	if o.w.logged && complete && o.epoch > 1 {
		o.w.reach(logChecked)
	}
	if o.w.keepOrder && !strings.HasPrefix(ordered.String(), stdout) {
		o.w.fail("the output is out of order: %q", stdout)
	}
}

func (o *oracle) judgeJoins() {
	for work, runs := range o.runs {
		if runs != 1 && (o.w.program != farm || !o.w.tasks[work].fails || runs != o.w.tries) {
			o.w.fail("a join disturbs the work: step or task %d has run %d times", work, runs)
		}
	}
	for _, h := range o.w.hosts {
		if !slices.ContainsFunc(o.ranks, func(r *rank) bool { return r.host == h && (o.w.program != farm || r.tasks != nil) }) {
			o.w.fail("%s has joined, and gets no work", h.name)
		}
	}
	restarts := -1
	for _, one := range o.launches {
		if !one.Added {
			restarts++
		}
	}
	if o.w.program == farm && restarts > 0 || restarts > 1 {
		o.w.fail("joins that are close together cost %d restarts", restarts)
	} else if restarts == 1 && len(o.w.hosts) > o.w.founders+1 {
		o.w.reach(joinsMerged)
	}
}
