package check

import (
	"cmp"
	"slices"
)

// Job judges a whole job: its phases, collectives and receives, and the verdicts
// that end them.
type Job struct {
	bound   Bound
	dead    []bool
	crashes int
	ranks   []rankRecord
	steps   []stepRecord
	// maxSteps allows one step for each call of a program, one for each crash,
	// and one for all to finish.
	maxSteps int
}

type rankRecord struct {
	decided  int
	finished bool
	// lost lists every crash that the program was told of.
	lost []int
}

type stepRecord struct {
	calls []string
	work  activity
	// data holds what each rank gave for the verdict. One that is lost may have given some
	// after a verdict that no survivor got.
	data []string
	// outcome is the latest that any program got, lost adds the earlier crashes
	// to it, and holders marks who got it.
	outcome *Outcome
	lost    []int
	holders []bool
}

// NewJob returns the judge of size ranks whose programs take at most steps steps.
func NewJob(size, steps int, bound Bound) *Job {
	return &Job{bound: bound, dead: make([]bool, size), ranks: make([]rankRecord, size), maxSteps: steps + size}
}

func (j *Job) step(number int) *stepRecord {
	for len(j.steps) <= number {
		size := len(j.dead)
		j.steps = append(j.steps, stepRecord{calls: make([]string, size), data: make([]string, size), work: newActivity(j.dead), holders: make([]bool, size)})
	}
	return &j.steps[number]
}

// Terminated implements Judge.
func (j *Job) Terminated(step int) (int, bool) {
	if step >= len(j.steps) {
		return 0, false
	}
	return j.steps[step].work.hops, j.steps[step].work.pending == 0
}

// Observe implements Judge.
func (j *Job) Observe(e Event) *Violation {
	rank := &j.ranks[e.Rank]
	switch e.Kind {
	case Entered:
		j.step(e.Step).calls[e.Rank] = e.Call
	case Gave:
		j.step(e.Step).data[e.Rank] = e.Data
	case Finished:
		rank.finished = true
	case Sent, Delivered, Idle, Announced:
		return j.step(e.Step).work.observe(e, j.dead)
	case Hop:
		return j.step(e.Step).work.hop(j.bound(len(j.dead)-len(rank.lost), j.crashes-len(rank.lost)))
	case Decided:
		if rank.decided++; rank.decided > j.maxSteps {
			return Liveness.Broken("%d has decided %d steps, more than any program and crashes account for", e.Rank, rank.decided)
		}
	case Returned:
		return j.returned(e)
	case Refused:
		return Contract.Broken("rank %d: %s", e.Rank, e.Call)
	case Crashed:
		j.dead[e.Rank], rank.decided = true, 0
		j.crashes++
		for i := range j.steps {
			j.steps[i].work.recount(j.dead)
		}
	case Drained:
		return cmp.Or(j.level(), j.mismatchFound())
	case Stopped:
		for number, r := range j.ranks {
			if !j.dead[number] && !r.finished {
				return Liveness.Broken("nothing is left to happen, and %d still waits in step %d", number, r.decided)
			}
		}
		return j.level()
	}
	return nil
}

// level checks that no rank needs the program of another to get a verdict that
// has been reached.
func (j *Job) level() *Violation {
	first := slices.Index(j.dead, false)
	for number, r := range j.ranks {
		if !j.dead[number] && r.decided != j.ranks[first].decided {
			return Liveness.Broken("the network is idle, but %d has %d verdicts and %d has %d",
				first, j.ranks[first].decided, number, r.decided)
		}
	}
	return nil
}

// mismatchFound checks that no rank needs to run out of work before a verdict can say that
// the calls differ. The rank may be waiting for one that made the other call.
func (j *Job) mismatchFound() *Violation {
	open := j.ranks[slices.Index(j.dead, false)].decided
	if open >= len(j.steps) {
		return nil
	}
	common, same := "", true
	for rank, dead := range j.dead {
		if call := j.call(&j.steps[open], rank); !dead {
			if call == "" {
				return nil
			}
			common, same = call, same && (common == "" || common == call)
		}
	}
	if !same {
		return Liveness.Broken("the network is idle, and all have entered step %d with different calls, but it has no verdict", open)
	}
	return nil
}

func (j *Job) returned(e Event) *Violation {
	s, o, rank := j.step(e.Step), e.Outcome, &j.ranks[e.Rank]
	if s.outcome == nil || !s.outcome.equal(o) {
		lost := slices.Concat(rank.lost, o.Lost)
		excused := make([]bool, len(j.dead))
		for _, other := range lost {
			if !j.dead[other] || excused[other] {
				return Safety.Broken("%d was told that %d is lost, which is alive or was lost before", e.Rank, other)
			}
			excused[other] = true
		}
		for other, holds := range s.holders {
			if holds && !excused[other] {
				return Agreement.Broken("step %d gave %d %q, but %d %q", e.Step, other, s.outcome, e.Rank, o)
			}
		}
		if v := j.deserved(s, o, excused); v != nil {
			return Safety.Broken("step %d gave %d %q, but %s", e.Step, e.Rank, o, v.Detail)
		}
		s.outcome, s.lost = o, lost
		clear(s.holders)
	}
	s.holders[e.Rank], rank.lost = true, s.lost
	return nil
}

// deserved checks an outcome against what the ranks that it keeps really did.
func (j *Job) deserved(s *stepRecord, o *Outcome, excused []bool) *Violation {
	common, data, same, inPhase, interrupted := "", "", true, false, false
	for rank := range s.calls {
		if excused[rank] {
			continue
		}
		call := j.call(s, rank)
		if call == "" {
			return Safety.Broken("%d has not entered it", rank)
		}
		if call == Receive && len(o.Lost) == 0 {
			return Safety.Broken("the receive of %d was interrupted by a crash", rank)
		}
		same = same && (common == "" || common == call)
		data = cmp.Or(s.data[rank], data)
		common, inPhase, interrupted = call, inPhase || call == Phase, interrupted || call == Receive
	}
	m := o.Mismatch
	if len(o.Lost) > 0 || m != (Mismatch{}) {
		data = ""
	}
	switch {
	case o.Data != data:
		return Safety.Broken("the data should be %q", data)
	case o.CutShort != (inPhase && !same || interrupted):
		return Safety.Broken("it is wrong about a phase being cut short: %t", o.CutShort)
	case m != Mismatch{}:
		if m.Calls[0] == m.Calls[1] || j.call(s, m.Ranks[0]) != m.Calls[0] || j.call(s, m.Ranks[1]) != m.Calls[1] {
			return Safety.Broken("those are not two different calls that were made")
		}
	case !same:
		return Safety.Broken("the calls differ")
	case common == Phase || len(o.Lost) == 0:
		return s.work.workAmong(excused)
	}
	return nil
}

func (j *Job) call(s *stepRecord, rank int) string {
	if s.calls[rank] == "" && j.ranks[rank].finished {
		return Return
	}
	return s.calls[rank]
}
