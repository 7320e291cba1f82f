package checkpoint

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/rank"
)

// save follows a status allreduce. The last save stays whole until the new one is agreed.
func (m *manager) save() (err error) {
	me, next := m.w.Rank(), &save{step: m.step, layout: m.layout, blocks: map[int][]byte{}}
	end := m.span(control.EventSaveBegin)
	if next.shared, err = m.shared.save(); err != nil {
		return err
	}
	out, in, unchanged := routes{}, routes{}, m.values.beginSave()
	first, _ := m.layout.Owned(me)
	for block := range m.identity.Blocks {
		switch holders := m.layout.Holders(block); {
		case holders[0] == me:
			if next.blocks[block], err = m.encode(block, unchanged[block-first]); err != nil {
				return err
			}
			for _, holder := range holders[1:] {
				out[holder] = append(out[holder], block)
			}
		case slices.Contains(holders, me):
			in[holders[0]] = append(in[holders[0]], block)
		}
	}
	if err = m.transfer(next.blocks, out, in, m.saved); err == nil {
		err = m.commit()
	}
	if err != nil {
		m.buffers.putSave(next, m.saved)
		end(false, control.Checkpoint{})
		return err
	}
	end(true, control.Checkpoint{Kind: control.CheckpointSaved, Step: next.step})
	m.dropSave(next)
	m.saved, m.warned, m.savedAt = next, false, time.Now()
	return nil
}

// encode returns a block's encoding, in the last save's own buffer if it has not changed.
func (m *manager) encode(block int, unchanged bool) ([]byte, error) {
	if unchanged && m.saved != nil {
		return m.saved.blocks[block], nil
	}
	data, err := m.values.encode(block, m.buffers.take(block))
	if err == nil && m.saved != nil && bytes.Equal(data, m.saved.blocks[block]) {
		m.buffers.put(block, data)
		return m.saved.blocks[block], nil
	}
	return data, err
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

// dropSave gives up the last save in favour of next, which may be nil.
func (m *manager) dropSave(next *save) {
	if m.saved != nil {
		m.buffers.putSave(m.saved, next)
		m.saved = nil
	}
}
