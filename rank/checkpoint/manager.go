package checkpoint

import (
	"errors"
	"fmt"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/layout"
)

// A manager is one rank's part in Run. What it decides rests only on the outcome of
// agreements, so all survivors make the same decisions without telling each other.
type manager struct {
	w      *rank.World
	engine *engine.Engine
	// These are from the Job.
	every, steps, copies int
	interval             time.Duration
	dir                  string
	identity             disk.Identity
	values               values
	shared               Variable
	// initial is the shared value at the start.
	initial []byte

	// layout is that of the program's blocks, and nil until it first has any. lost holds
	// the ranks that had been lost when it was made.
	layout          *layout.Layout
	lost            set.Set
	step, firstStep int
	// failure ends the present call of the program's function, even if that hides it.
	failure error

	// saved is the last complete save, or nil if the job has only its start.
	saved *save
	// savedAt is when the last save or restore ended.
	savedAt time.Time
	buffers bufferPool
	// store is nil without a directory.
	store    *diskStore
	schedule statusSchedule
	// terminated is set once the ranks have agreed that one of them got a signal to end, and
	// stopping once they have also agreed that no outer Run needs its step to end first.
	terminated, stopping bool
	// warned is set from when the ranks agree that one of them got a warning, until the
	// next save. warningsSeen counts the warnings that this rank has told the others of.
	warned       bool
	warningsSeen uint64
	// expired says that the interval had passed on some rank at the last status allreduce.
	expired bool
	nesting
}

func (m *manager) run(work func() error) (err error) {
	m.nest()
	if m.initial, err = m.shared.save(); err != nil {
		return err
	}
	if m.dir != "" {
		if m.store, err = newDiskStore(m); err != nil {
			return err
		}
		defer m.store.close()
		if m.engine.Agent.OwnsProcess {
			defer catchSignals(m.engine.Agent.Alone())()
		}
		m.warningsSeen = warningsReceived(m.w)
	}
	again := false
	err = m.engine.Recovery.Run("checkpoint.Run", func() error {
		if m.outerLostBlocks() {
			return m.abandon()
		}
		err := m.restore(again)
		if again = true; err != nil {
			return err
		}
		return m.attempt(work)
	})
	if err == nil {
		delete(m.abandoned, m.dir)
		if m.engine.Parent != nil && m.outer == nil && m.store != nil {
			m.report(control.Checkpoint{Kind: control.CheckpointReturned})
		}
	}
	return err
}

func (m *manager) attempt(work func() error) error {
	m.failure = nil
	if m.stopping {
		return m.stop()
	}
	err := m.call(work)
	if m.stopping && m.failure == nil && m.saved != nil && errors.Is(err, ErrUnfinished) {
		// An inner Run has stopped, and this one's last save may still be on its way.
		return m.stop()
	}
	if err == nil {
		err = m.interruption()
	}
	if err == nil {
		err = m.allreduceStatus(leaving)
	}
	if err == nil && m.store != nil {
		err = m.store.flush()
	}
	return err
}

// interruption returns what keeps the blocks from going on. That may be a crash
// which a pool has absorbed or the program has ignored: the lost ranks' blocks are
// gone all the same.
func (m *manager) interruption() error {
	if m.failure == nil {
		if lost := m.newlyLost(); len(lost) > 0 {
			m.failure = &rank.CrashError{Lost: lost}
		}
	}
	return m.failure
}

// newlyLost returns the ranks of the layout that have been reported lost.
func (m *manager) newlyLost() set.Set { return set.Set(m.w.Lost()).Minus(m.lost) }

// endStep takes stepping or saving.
func (m *manager) endStep(a activity) error {
	clear(m.calls)
	// A loop that drops the error must still come to its end.
	if m.step++; m.failure == nil {
		// The sooner lost copies are made anew, the less a second crash can cost.
		m.failure = m.engine.Recovery.CheckCrash("EndStep")
	}
	if m.interruption() == nil {
		m.failure = m.saveIfDue(a)
	}
	return m.failure
}

func (m *manager) intervalPassed() bool { return m.interval > 0 && time.Since(m.savedAt) >= m.interval }

func (m *manager) due() bool {
	return m.intervalPassed() || m.store != nil && (warningsReceived(m.w) != m.warningsSeen || termReceived(m.w) && !m.terminated)
}

func (m *manager) saveIfDue(a activity) error {
	due := a == saving || m.step%m.every == 0 || m.step == m.steps
	if !due && (m.store == nil && m.interval == 0 || m.step < m.schedule.next) {
		return nil
	}
	knew := m.terminated
	if err := m.allreduceStatus(a); err != nil {
		return err
	}
	// An inner Run that goes on saves too, since the grace may end before the outer step.
	if due || m.expired || m.warned || m.stopping || m.terminated && !knew {
		if err := m.save(); err != nil {
			return err
		}
	}
	if m.stopping {
		return m.stop()
	}
	if m.store != nil {
		if err := m.store.startWrite(); err != nil {
			return err
		}
	}
	m.schedule.resume(m.step)
	return nil
}

// stop ends the job once the last save is on disk. It never returns nil.
func (m *manager) stop() error {
	if m.saved != nil {
		m.saved.refused = false
	}
	if err := m.store.flush(); err != nil {
		return err
	}
	if m.saved != nil && !m.saved.onDisk {
		return fmt.Errorf("checkpoint: a signal stopped the job, but step %d is not saved on disk, and %s: %s", m.step, m.store.newest(), m.store.refusal)
	}
	for o := m.outer; o != nil; o = o.outer {
		o.stopping = o.store != nil
	}
	m.report(control.Checkpoint{Kind: control.CheckpointStopped, Step: m.step})
	state := fmt.Sprintf("step %d is saved in %s; run it again to go on", m.step, m.dir)
	if m.saved == nil {
		state = "the signal came when it had no step to save"
	}
	return rank.WithExitCode(fmt.Errorf("%w: %s", ErrUnfinished, state), statusUnfinished)
}
