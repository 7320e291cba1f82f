package checkpoint

import (
	"errors"
	"fmt"
	"slices"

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
	saved   *save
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

func (m *manager) endStep() error {
	clear(m.calls)
	// A loop that drops the error must still come to its end.
	if m.step++; m.failure == nil {
		// The sooner lost copies are made anew, the less a second crash can cost.
		m.failure = m.engine.Recovery.CheckCrash("EndStep")
	}
	if m.interruption() == nil {
		m.failure = m.saveIfDue()
	}
	return m.failure
}

func (m *manager) saveIfDue() error {
	due := m.step%m.every == 0 || m.step == m.steps
	if !due && (m.store == nil || m.step < m.schedule.next) {
		return nil
	}
	knew := m.terminated
	if err := m.allreduceStatus(stepping); err != nil {
		return err
	}
	// An inner Run that goes on saves too, since the grace may end before the outer step.
	if due || m.warned || m.stopping || m.terminated && !knew {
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

// save follows a status allreduce. The last save stays whole until the new one is agreed.
func (m *manager) save() (err error) {
	me, next := m.w.Rank(), &save{step: m.step, layout: m.layout, blocks: map[int][]byte{}}
	end := m.span(control.EventSaveBegin)
	if next.shared, err = m.shared.save(); err != nil {
		return err
	}
	out, in := routes{}, routes{}
	for block := range m.identity.Blocks {
		switch holders := m.layout.Holders(block); {
		case holders[0] == me:
			if next.blocks[block], err = m.values.encode(block, m.buffers.take(block)); err != nil {
				return err
			}
			for _, holder := range holders[1:] {
				out[holder] = append(out[holder], block)
			}
		case slices.Contains(holders, me):
			in[holders[0]] = append(in[holders[0]], block)
		}
	}
	if err = m.transfer(next.blocks, out, in); err == nil {
		err = m.commit()
	}
	if err != nil {
		m.buffers.putAll(next.blocks)
		end(false, control.Checkpoint{})
		return err
	}
	end(true, control.Checkpoint{Kind: control.CheckpointSaved, Step: next.step})
	m.dropSave()
	m.saved, m.warned = next, false
	return nil
}

// commit is the agreement that makes a save count. The disk gets only one rank's
// shared value, so a save in which they differ would be silently wrong.
func (m *manager) commit() error {
	hashes, err := extremes(m.w, m.shared.hash())
	if err == nil && hashes[0] != hashes[1] {
		return fmt.Errorf("checkpoint: %w: Job.Shared differs between ranks after step %d; keep what differs in blocks", rank.ErrArgument, m.step)
	}
	return err
}

func (m *manager) dropSave() {
	if m.saved != nil {
		m.buffers.putAll(m.saved.blocks)
		m.saved = nil
	}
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
