package takeover

import (
	"bytes"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// An oracle is told what really happens, and checks the promises that hold at every moment. It
// decides nothing, and reads the directory's files by its own means.
type oracle struct {
	w *world
	// epoch is the latest that has had a head, and granting the latest that has granted a lease.
	epoch, granting jobdir.Epoch
	heads           map[jobdir.Epoch]*head
	launches        []*launch
	ranks           []*rank
	// newest is the latest launch that has started a rank, leaving out those that were added.
	newest *launch
	// bugs holds the launches whose coordinator has seen them fail for the program's bug.
	bugs []*launch
	// runs counts how often each step or task has begun, and settled marks the tasks whose end
	// no successor can miss.
	runs    []int
	settled []bool

	// recordedBy is the first epoch whose record of the job's end no successor can miss.
	recordedBy jobdir.Epoch
	// announced says that a lease file has told of the job's end, and seen that a user has seen it.
	announced, seen bool

	stopRequested     bool
	coordinatorLostAt time.Duration
}

func newOracle(w *world) oracle {
	return oracle{w: w, heads: map[jobdir.Epoch]*head{}, runs: make([]int, w.steps), settled: make([]bool, w.steps)}
}

func (o *oracle) hasSuccessor(epoch jobdir.Epoch) bool {
	return o.w.directory.files["epoch-"+strconv.Itoa(int(epoch)+1)] != nil
}

func (o *oracle) leads(h *head) {
	if other := o.heads[h.epoch]; other != nil {
		o.w.fail("two coordinators: %s and %s both lead epoch %d", other.name, h.name, h.epoch)
	}
	if earlier := o.heads[h.epoch-1]; earlier != nil && !earlier.stopped && !earlier.exited {
		o.w.reach(twoHeads)
	}
	o.heads[h.epoch], o.epoch = h, max(o.epoch, h.epoch)
}

func (o *oracle) grants(h *head) {
	if h.epoch < o.granting {
		o.w.fail("two coordinators: epoch %d grants a lease after epoch %d has", h.epoch, o.granting)
	}
	o.granting = h.epoch
}

// base returns the launch that one was added to, or else itself.
func (one *launch) base() *launch { return one.farm.all[0] }

func (one *launch) precedes(other *launch) bool {
	return one.head.epoch < other.head.epoch || one.head == other.head && one.Launch < other.Launch
}

func (o *oracle) started(one *launch) {
	o.launches = append(o.launches, one)
	if o.recordedBy != 0 && one.head.epoch >= o.recordedBy {
		o.w.fail("%v is started after the job's end was recorded", one)
	}
	for _, bug := range o.bugs {
		// SIGTERM to a host at the same moment makes a failure look like that host's.
		signalled := slices.ContainsFunc(bug.links, func(l *link) bool { return l.agent.signalled })
		if bug.head != one.head {
			o.w.reach(bugTolerated)
		} else if !signalled {
			o.w.fail("a bug is started again: %v follows %v", one, bug)
		}
	}
	situations := map[series.Reason]Situation{series.Join: restartJoin, series.Leave: restartLeave, series.HostLost: restartLoss, series.Respawn: restartRespawn}
	if one.Added {
		situations = map[series.Reason]Situation{series.Join: farmJoined, series.Respawn: farmRespawned}
	} else if slices.Contains(o.settled, true) {
		o.w.reach(taskSpared)
	}
	if s, found := situations[one.Reason]; found {
		o.w.reach(s)
	}
}

// failed notes a launch that has failed for its bug, and for nothing else.
func (o *oracle) failed(one *launch) {
	f := one.coordinator.Failure()
	crashes := one.coordinator.Job.Crashes
	segfault := o.w.program == faulting && len(crashes) == 1 && strings.Contains(crashes[0].Cause, "SIGSEGV") && f.Rank != nil
	if f.Status == statusBug || segfault && !slices.ContainsFunc(one.links, func(l *link) bool { return l.ended && l.agent.ended < len(l.ranks) }) {
		o.bugs = append(o.bugs, one)
	}
}

func (o *oracle) spawned(r *rank) {
	o.ranks = append(o.ranks, r)
	if base := r.launch.base(); o.newest == nil || o.newest.precedes(base) {
		if o.newest != nil && o.newest.head != base.head {
			o.takenOver()
		}
		o.newest = base
	}
	for _, other := range o.ranks {
		if other.runs() {
			o.acts(other)
		}
	}
}

func (o *oracle) takenOver() {
	o.w.reach(takenOver)
	if o.coordinatorLostAt != 0 {
		if took := o.w.now - o.coordinatorLostAt; took > 2*o.w.lease+2*time.Second {
			o.w.fail("the takeover is too slow: it took %v", took)
		}
		o.w.reach(takeoverTimed)
		o.coordinatorLostAt = 0
	}
}

// acts is told whenever a rank becomes able to act.
func (o *oracle) acts(r *rank) {
	switch {
	case r.launch.base().precedes(o.newest):
		o.w.fail("two launches at once: %v can act after %v has begun", r, o.newest)
	case o.seen:
		o.w.fail("left behind: %v can act after a user has seen the job's end", r)
	}
}

func (o *oracle) declaredDead(one *launch, number int) {
	if r := one.mesh.ranks[number]; r != nil && r.runs() {
		o.w.fail("%v is declared dead while it can act", r)
	}
}

func (o *oracle) endSeen() {
	o.seen = true
	for _, r := range o.ranks {
		if r.runs() {
			o.acts(r)
		}
	}
}

func (o *oracle) began(r *rank, work int) {
	if o.runs[work]++; o.settled[work] {
		o.w.fail("task %d runs again on %v, though its end was synced", work, r)
	}
}

var taskNumber = regexp.MustCompile(`"task":(\d+)`)

// synced takes records that have reached the server.
func (o *oracle) synced(epoch jobdir.Epoch, records []jobdir.Record) {
	if len(records) > 0 && o.hasSuccessor(epoch) {
		o.w.reach(zombieWrite)
		return
	}
	for _, r := range records {
		if r.End != nil && o.recordedBy == 0 {
			o.recordedBy = epoch
		} else if r.Task != nil && !r.Task.Reset && r.Task.Entry[0] != 'k' {
			// An entry with that letter only counts a death in the task.
			number, _ := strconv.Atoi(string(taskNumber.FindSubmatch(r.Task.Entry)[1]))
			o.settled[number] = true
		}
	}
}

// written takes what reaches the server, and checks what lease files say.
func (o *oracle) written(name string, data []byte) {
	number, isLease := strings.CutPrefix(name, "lease-")
	if !isLease {
		return
	}
	n, _ := strconv.Atoi(number)
	epoch := jobdir.Epoch(n)
	if bytes.Contains(data, []byte(`"released":true`)) {
		for _, r := range o.ranks {
			if r.runs() && r.launch.head.epoch <= epoch {
				o.w.fail("epoch %d says that it is released, while %v can act", epoch, r)
			}
		}
	}
	if bytes.Contains(data, []byte(`"ended":true`)) {
		if o.announced = true; o.recordedBy == 0 || o.recordedBy > epoch {
			o.w.fail("epoch %d says that the job has ended, while a successor may go on with it", epoch)
		}
	}
}

// agentRuns is told of each of an agent's ticks.
func (o *oracle) agentRuns(a *agent) {
	if m := &a.mount; !a.exited && m.reachableAt() > a.now && !a.member.exited {
		o.w.reach(agentCutOff)
		if cutOff := a.now - max(m.unreachableSince, a.stalledUntil); cutOff > a.lease.Length+3*a.tick {
			o.w.fail("%s keeps its agent after %v without the directory", a.name, cutOff)
		}
	}
}

func (o *oracle) dismissed(m *member) {
	o.w.reach(hostDismissed)
	if !m.unfit && !m.mayLeave {
		o.w.fail("%s is dismissed without need", m.name)
	}
	m.mayLeave = true
}

func (o *oracle) cannotKeepJournal(err error) {
	o.w.reach(journalBroken)
	if !errors.Is(err, syscall.EIO) && !errors.Is(err, syscall.ENOSPC) {
		o.w.fail("a coordinator cannot use the journal: %v", err)
	}
}

func (o *oracle) exits(m *member) {
	if !o.announced && !m.mayLeave {
		o.w.fail("%s gives up the job without need", m.name)
	}
}
