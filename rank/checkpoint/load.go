package checkpoint

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/layout"
)

// load returns the sound save on disk that has got furthest, with each block on its
// owner alone, or nil if there is none.
func (d *diskStore) load(alive []int) (*save, error) {
	if err := d.await(); err != nil {
		return nil, err
	}
	d.awaitBackground()
	look := d.join
	if d.joined {
		look = d.list
	}
	if p, err := look(); err != nil || p.severity != none {
		return nil, cmp.Or(err, d.errorOf(p))
	}
	s := &save{layout: layout.New(d.identity.Blocks, 0, alive, d.engine.HostOf)}
	d.buffers.prefer(d.heldBlocks(s.layout))
	d.good, d.skipped = nil, false
	for _, name := range d.listed {
		switch p, err := d.read(name, s); {
		case err != nil:
			return nil, err
		case p.severity == damage:
			d.buffers.putAll(s.blocks)
			d.skipped = true
			d.warn("skipping the save of step %d, which stays until a sound one has passed it: %s", name.Step, d.describe(p))
		case p.severity == otherJob:
			return nil, d.errorOf(p)
		case p.severity > damage:
			return nil, fmt.Errorf("checkpoint: cannot read the save of step %d: %s. Every save is kept: run the job again when it can be read, or move %s away to go on without it", name.Step, d.describe(p), d.directory.PathOf(name))
		case d.steps > 0 && name.Step > d.steps:
			return nil, fmt.Errorf("checkpoint: %w: %s holds step %d, and this job ends at step %d; remove the saves or choose another directory", ErrOtherJob, d.dir, name.Step, d.steps)
		default:
			// A save that could not be synced is written again, and no other goes for its sake.
			if s.step, s.onDisk = name.Step, p.severity == none; s.onDisk {
				d.good = []disk.Save{name}
			}
			// A write that seemed to fail may be whole after all, and is now all that the job has.
			d.failed = slices.DeleteFunc(slices.Clone(d.failed), func(s disk.Save) bool { return s == name })
			return s, nil
		}
	}
	return nil, nil
}

// read fills s with this rank's blocks of a save, and agrees on how that went.
func (d *diskStore) read(name disk.Save, s *save) (problem, error) {
	s.blocks = nil
	listing, p, err := fromLeader(d, func() (disk.Listing, error) { return d.directory.Parts(name) })
	if err != nil || p.severity != none {
		return p, err
	}
	first, end := s.layout.Owned(d.w.Rank())
	mine := disk.Run{First: first, Last: end - 1}
	s.blocks, s.shared, err = d.directory.Read(listing, mine, d.buffers.sized)
	if p = d.problemOf(err); err == nil && d.directory.Sync(listing, mine) != nil {
		p.severity = unsynced
	}
	return d.worst(p)
}
