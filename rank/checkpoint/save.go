package checkpoint

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/layout"
)

// save follows a status allreduce. The last save stays whole until the new one is agreed.
func (m *manager) save() error {
	end := m.span(control.EventSaveBegin)
	shared, err := m.shared.save()
	if err != nil {
		return err
	}
	last := m.saved
	if last == nil {
		last = &save{blocks: map[int][]byte{}}
	}
	// fresh has the blocks of the new save that this rank does not have in the last.
	fresh := map[int][]byte{}
	out, err := m.encodeOwned(last, fresh)
	if err != nil {
		return err
	}
	bytesOf := func(block int) []byte {
		if data, found := fresh[block]; found {
			return data
		}
		return last.blocks[block]
	}
	if err = m.transfer(bytesOf, out, m.ownersOfCopies(), fresh); err == nil {
		err = m.commit()
	}
	if err != nil {
		m.buffers.putAll(fresh)
		end(false, control.Checkpoint{})
		return err
	}
	end(true, control.Checkpoint{Kind: control.CheckpointSaved, Step: m.step})
	m.saved = &save{step: m.step, layout: m.layout, blocks: m.takeBlocks(last, fresh), shared: shared}
	m.warned, m.savedAt = false, time.Now()
	return nil
}

// encodeOwned adds this rank's blocks to fresh if they differ from the last save. It returns what must go
// to the ranks that keep their copies.
func (m *manager) encodeOwned(last *save, fresh map[int][]byte) (routes, error) {
	out := routes{}
	first, _ := m.layout.Owned(m.w.Rank())
	for i, same := range m.values.beginSave() {
		block := first + i
		if same = same && last.layout != nil; !same {
			data, err := m.values.encode(block, m.buffers.take(block))
			if err != nil {
				return nil, err
			}
			if same = last.layout != nil && bytes.Equal(data, last.blocks[block]); same {
				m.buffers.put(block, data)
			} else {
				fresh[block] = data
			}
		}
		for _, holder := range m.layout.Holders(block)[1:] {
			// A restore may have left the copies on other ranks than the usual ones.
			if !same || !slices.Contains(last.layout.Holders(block), holder) {
				out[holder] = append(out[holder], block)
			} else if i == 0 {
				out[holder] = nil
			}
		}
	}
	return out, nil
}

// ownersOfCopies returns the ranks whose blocks this one keeps copies of.
func (m *manager) ownersOfCopies() (owners set.Set) {
	for block := 0; block < m.identity.Blocks; {
		holders := m.layout.Holders(block)
		if slices.Contains(holders[1:], m.w.Rank()) {
			owners = append(owners, holders[0])
		}
		_, block = m.layout.Owned(holders[0])
	}
	return owners
}

// takeBlocks turns the blocks of the last save into those of the new one.
func (m *manager) takeBlocks(last *save, fresh map[int][]byte) map[int][]byte {
	blocks := last.blocks
	for block, data := range fresh {
		m.buffers.put(block, blocks[block])
		blocks[block] = data
	}
	if last.blocks = nil; last.layout != m.layout {
		m.releaseOthers(blocks, m.layout)
	}
	return blocks
}

// releaseOthers removes the blocks that a layout does not give this rank to hold.
func (m *manager) releaseOthers(blocks map[int][]byte, l *layout.Layout) {
	for block, data := range blocks {
		if !slices.Contains(l.Holders(block), m.w.Rank()) {
			m.buffers.put(block, data)
			delete(blocks, block)
		}
	}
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
