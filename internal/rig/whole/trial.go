package whole

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/simdisk"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// Reached counts situations, by name.
type Reached map[string]int

// A trial is a series of jobs that run one program on one disk. All but the last may lose
// their launcher or the power, or meet a fault that lasts, and files change between them.
type trial struct {
	dice
	program    Program
	disk       *simdisk.Disk
	store      *store
	reached    Reached
	transcript io.Writer
	violation  error
	// results holds what each node returned for each input in the reference, which has
	// isReference set. An input is that of one node.
	results     map[uint64]uint64
	isReference bool
	// withheld holds the parts of saves that have yet to be copied back.
	withheld map[string][]byte
	// staleLocks says that the last job's ranks will hold their locks throughout the next.
	staleLocks bool
	// insideStage holds the saves that have a backlog, with the jobs that made them.
	insideStage map[saveID]*job
}

func (p Program) newTrial(reached Reached, transcript io.Writer) *trial {
	t := &trial{dice: newDice(p.seed, 2), program: p, disk: simdisk.New(p.seed), reached: reached, transcript: transcript}
	t.results, t.withheld = map[uint64]uint64{}, map[string][]byte{}
	t.store, t.insideStage = newStore(t.disk, t.blame), map[saveID]*job{}
	for path, text := range p.inputs(storeDir) {
		t.disk.Put(path, text).Old = true
	}
	return t
}

// A reference is how a program runs on one rank to which nothing happens.
type reference struct {
	answer  string
	results map[uint64]uint64
	passed  [points]int
	// stored counts the bytes that it leaves on the disk.
	events, stored int
}

func (p Program) reference(test *testing.T) (reference, error) {
	j := p.newTrial(Reached{}, nil).calmJob()
	j.isReference = true
	result, err := j.run(test)
	if err = cmp.Or(j.violation, err); err != nil {
		return reference{}, fmt.Errorf("on one rank: %w", err)
	}
	return reference{result.Text, j.results, j.ranks[0].passed, result.Events, j.disk.Used()}, nil
}

// Simulate runs the program, adds to reached, and returns the first broken promise.
// transcript may be nil.
func (p Program) Simulate(test *testing.T, reached Reached, transcript io.Writer) error {
	want, err := p.reference(test)
	if err != nil {
		return err
	}
	t, jobs := p.newTrial(reached, transcript), 1
	if t.results = want.results; p.Stores() {
		jobs += t.IntN(4)
	} else if t.chance(0.2) || p.onHosts && t.chance(0.3) {
		jobs++
	}
	for number := 1; number <= jobs; number++ {
		j := t.randomJob(want.passed)
		if p.Stores() || p.readsLines() {
			j.addDiskFaults(number < jobs, want.stored)
		}
		events := (want.events*j.config.Ranks + 100) * j.config.Ranks
		switch {
		case IsWide(p.seed) && p.Stores() && t.chance(0.3):
			j.addSignal(want.passed, number < jobs)
		case number == jobs:
		case p.Stores() && t.chance(0.6):
			j.stopAt = 1 + t.IntN(events)
		case !p.Stores() || t.chance(0.3):
			j.addCancellation()
		}
		if t.chance(0.2) {
			j.cleanUpAt = 1 + t.IntN(events)
		}
		if err := j.judge(test, want.answer, number+1 < jobs); err != nil {
			return fmt.Errorf("job %d of %d: %w", number, jobs, err)
		}
		if number < jobs {
			t.tamper(number+1 < jobs)
		}
	}
	return nil
}

// addDiskFaults adds some that a job must get over, and if it may fail some that last.
// needed is about how many bytes the program leaves on the disk.
func (j *job) addDiskFaults(mayFail bool, needed int) {
	all := simdisk.Faults{
		ReadErrors: oneOf(j.dice, 0, 0, 0.02, 0.3), NotFound: oneOf(j.dice, 0, 0, 0.3),
		NoLocks:    oneOf(j.dice, 0, 0, 0, 0, 0, 524, syscall.ENOLCK, syscall.ENOSYS),
		LockLinger: oneOf(j.dice, 0, 0, time.Second), Latency: oneOf(j.dice, 0, 0, time.Millisecond, 200*time.Millisecond),
	}
	for i := range j.faults {
		j.faults[i] = all
	}
	// The launcher's calls cannot wait, and it is the only one to use a log.
	launcher, unlucky := &j.faults[j.config.Ranks], &j.faults[j.IntN(len(j.faults))]
	launcher.Latency, launcher.NotFound, j.disk.Capacity = 0, 0, 0
	switch fault := j.IntN(8); {
	case !mayFail:
	case fault == 0:
		unlucky.Unreadable = oneOf(j.dice, "/blocks-", "/blocks-", ".log")
	case fault == 3 && j.program.readsLines():
		unlucky.Unreadable = inputPrefix
	case fault == 1:
		unlucky.WriteErrors = oneOf(j.dice, 0.05, 0.5)
	case fault == 2:
		j.disk.Capacity = needed/2 + j.IntN(needed*(1+j.config.Ranks)/2+1) + 1
	}
}

// judge runs a job, which must give the answer, or be stopped, or cancelled, or fail for a lasting fault
// and name it. If the next job may fail, this one's hosts may keep their locks for good.
func (j *job) judge(test *testing.T, want string, nextMayFail bool) error {
	j.store.beginJob()
	result, err := j.run(test)
	j.stoppedBySignal = j.askedToStop() && errors.Is(err, checkpoint.ErrUnfinished)
	stopped, excused := errors.Is(err, simulator.ErrStopped), j.stoppedBySignal || j.excuses(result.Failure, err)
	switch {
	case j.violation != nil:
		return j.violation
	case err == nil && result.Text != want:
		return fmt.Errorf("wrong answer: %q, and not %q", result.Text, want)
	case err != nil && !stopped && !excused && (result.Failure == nil || !j.explains(err)):
		return err
	case err == nil && len(result.Crashed) == 0 && j.injected("a full disk") && !strings.Contains(j.store.reports, "needs room"):
		return fmt.Errorf("the disk was full, and the job did not say what it needs: %q", j.store.reports)
	}
	j.log("JOB ENDS: %v", err)
	powerLost, locksLast := j.chance(0.5), oneOf(j.dice, 0, time.Second, simulator.Lease)
	if j.staleLocks = stopped && nextMayFail && j.chance(0.3); j.staleLocks {
		locksLast = timeout
	}
	j.disk.Restart(powerLost, locksLast)
	j.tally(result, err, stopped && powerLost)
	return j.store.endJob()
}

func (j *job) explains(err error) bool {
	names := func(cause string) bool { return strings.Contains(err.Error(), cause) }
	// The last try may have met an error that would have passed.
	namesIO := slices.ContainsFunc(simdisk.ReadErrors, func(e syscall.Errno) bool { return names(e.Error()) })
	// The stopped ranks of a lost host keep their locks. Only one that was taking the directory
	// holds it under a claim that the survivors do not know.
	keptLock := j.decisions.suspended && j.decisions.lostHost
	return (j.injected("a lasting read error") || j.injected("a write error")) && namesIO ||
		j.injected("a full disk") && names(syscall.ENOSPC.Error()) ||
		(j.staleLocks || keptLock) && names("remove the file "+storeDir) ||
		j.store.obstructs(err)
}

func (j *job) tally(result simulator.Result, err error, powerLost bool) {
	j.reached["jobs"]++
	j.reached["events"] += result.Events
	j.reached["crashes"] += len(result.Crashed)
	j.countIf("a job is cancelled", result.Failure != nil && result.Failure.Rank == nil)
	j.countIf("a job saves and stops for SIGTERM", j.stoppedBySignal && !j.orderedToStop)
	j.countIf("a job saves and stops on the coordinator's order", j.stoppedBySignal && j.orderedToStop)
	j.countIf("a job finishes despite that order", err == nil && j.orderedToStop)
	j.countIf("Lines meets a read error", j.program.readsLines() && !j.program.Stores() && j.injected("a passing read error"))
	j.countIf("a job is refused for a stale lock", err != nil && strings.Contains(err.Error(), "remove the file"))
	j.countIf("the launcher is killed", errors.Is(err, simulator.ErrStopped))
	j.countIf("the power is lost during a job", powerLost)
	j.countIf("a job fails for a fault that lasts", err != nil && j.explains(err))
	for _, m := range j.mounts {
		if m != nil {
			for fault := range m.Injected {
				j.reached[fault]++
			}
		}
	}
}
