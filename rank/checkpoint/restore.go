package checkpoint

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/layout"
)

// restore deals the blocks to the survivors, as they were at the best save there is.
// again says that a crash has ended an attempt.
func (m *manager) restore(again bool) error {
	end := m.span(control.EventRestoreBegin)
	first := m.layout == nil
	from, err := m.rollBack(again)
	if err != nil {
		end(false, control.Checkpoint{})
		return err
	}
	if first {
		m.firstStep = m.step
	}
	done := control.Checkpoint{Kind: control.CheckpointRestored, Step: m.step, From: from, HasDir: m.store != nil}
	switch {
	case from == control.FromMemory:
		done.Text = fmt.Sprintf("going on from step %d in memory", m.step)
	case from == control.FromDisk:
		done.Text = fmt.Sprintf("going on from step %d in %s", m.step, m.dir)
	case !first || (m.store != nil && m.store.skipped):
		done.Text = "going back to the start, since there is no save to go on from"
	}
	end(true, done)
	m.schedule, m.savedAt = statusSchedule{}, time.Now()
	m.schedule.resume(m.step)
	return nil
}

// rollBack changes the manager's save and layout only after its last agreement, so a
// crash on the way leaves all that the next try needs.
func (m *manager) rollBack(again bool) (from control.Source, err error) {
	if m.layout == nil {
		if err := m.compareJobs(); err != nil {
			return "", err
		}
	}
	// A message of an abandoned step may be younger than the CrashError, if another
	// goroutine sent it or the program went on. It is older than this allreduce.
	if err := m.allreduceStatus(restoring); err != nil {
		return "", err
	}
	// Only what follows an agreement happens equally often on all survivors. An attempt does
	// not: one may end in EndStep for a crash that the program has caught, and so need another.
	if again {
		m.engine.Recovery.DiscardSent()
		if m.store != nil {
			// A lost rank may have seen one more agreement succeed than the survivors did,
			// and have begun a save on disk that they know nothing of.
			m.store.serial++
		}
	}
	alive, lost := m.w.Alive(), m.w.Lost()
	target := layout.New(m.identity.Blocks, m.copies, alive, m.engine.HostOf)
	if block, found := m.lostBlock(lost); found {
		cure := "more Copies"
		if m.store == nil {
			cure += " or a Dir"
		}
		m.warn("every copy in memory of block %d of step %d is lost, which %s would guard against", block, m.saved.step, cure)
		m.dropSave()
	}
	found, from := m.saved, control.FromMemory
	if found == nil && m.store != nil {
		from = control.FromDisk
		if found, err = m.store.load(alive); err != nil {
			return "", err
		}
	}
	step, shared := 0, m.initial
	if found == nil {
		from = control.FromStart
	} else if step, shared, err = found.step, found.shared, m.redistribute(found, target, lost); err != nil {
		return "", err
	}
	m.saved, m.layout, m.lost, m.step = found, target, lost, step
	m.buffers.keepFor(m.heldBlocks(target))
	first, end := target.Owned(m.w.Rank())
	return from, cmp.Or(m.shared.restore(shared), m.values.reset(first, end, found))
}

// compareJobs keeps ranks with different jobs from hanging, or mixing their blocks.
func (m *manager) compareJobs() error {
	id := m.identity
	mine := fmt.Sprintf(`{Blocks: %d of %s (%x), Shared: %s (%x), Every: %d, Interval: %v, Steps: %d, Copies: %d, Dir: %q, Name: "%s", Params: "%s"}`,
		id.Blocks, id.Block.Name, id.Block.Fingerprint, cmp.Or(id.Shared.Name, "none"), id.Shared.Fingerprint, m.every, m.interval, m.steps, m.copies, m.dir, id.Name, id.Params)
	// The text travels only if it differs, so that the length of Dir cannot change what
	// a simulation's seed does.
	digests, err := extremes(m.w, fmt.Sprintf("%016x", codec.DigestOf(mine)))
	if err != nil || digests[0] == digests[1] {
		return err
	}
	jobs, err := extremes(m.w, mine)
	if err != nil {
		return err
	}
	return fmt.Errorf("checkpoint: %w: one rank's Job is %s, and another's %s", rank.ErrMismatch, jobs[0], jobs[1])
}

func (m *manager) lostBlock(lost set.Set) (block int, found bool) {
	for block := 0; m.saved != nil && block < m.identity.Blocks; block++ {
		if len(m.saved.holders(block, lost)) == 0 {
			return block, true
		}
	}
	return 0, false
}

func (m *manager) heldBlocks(l *layout.Layout) (blocks []int) {
	for block := range m.identity.Blocks {
		if slices.Contains(l.Holders(block), m.w.Rank()) {
			blocks = append(blocks, block)
		}
	}
	return blocks
}

// redistribute moves a save to new owners, and gives it all its copies again. A block
// travels only to those new holders that lack it.
func (m *manager) redistribute(s *save, target *layout.Layout, lost set.Set) error {
	holders := func(block int) []int { return s.holders(block, lost) }
	to := target.Adopt(holders)
	me, out := m.w.Rank(), routes{}
	var sources, lacking []int
	for block := range m.identity.Blocks {
		have := holders(block)
		for _, holder := range to.Holders(block) {
			if slices.Contains(have, holder) {
				continue
			}
			switch source := m.pickSource(block, have, holder); me {
			case source:
				out[holder] = append(out[holder], block)
			case holder:
				sources, lacking = append(sources, source), append(lacking, block)
			}
		}
	}
	m.buffers.prefer(lacking)
	held := maps.Clone(s.blocks)
	err := m.transfer(func(block int) []byte { return s.blocks[block] }, out, set.Of(sources...), held)
	if err == nil {
		err = m.w.Barrier()
	}
	if err == nil {
		s.layout, s.blocks = to, held
	}
	m.releaseOthers(held, s.layout)
	return err
}

// pickSource prefers the receiver's own host, and otherwise takes turns.
func (m *manager) pickSource(block int, have []int, receiver int) int {
	for i := range have {
		if source := have[(block+i)%len(have)]; m.engine.HostOf(source) == m.engine.HostOf(receiver) {
			return source
		}
	}
	return have[block%len(have)]
}
