package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/ftrun/ftrun/internal/atomicfile"
	"github.com/ftrun/ftrun/internal/fsys"
)

// A Part is one rank's share of a save, ready to be written.
type Part struct {
	save    Save
	run     Run
	head    []byte
	records [][]byte
}

// NewPart prepares a run of blocks, and with block 0 the shared value.
func (d *Dir) NewPart(s Save, first int, blocks [][]byte, shared []byte) Part {
	if len(blocks) == 0 {
		return Part{}
	}
	p := Part{save: s, run: Run{first, first + len(blocks) - 1}, records: blocks}
	if first == 0 {
		p.records = append(slices.Clip(blocks), shared)
	}
	p.head = encodeHead(header{Identity: d.Identity, Step: s.Step, First: first}, p.records)
	return p
}

// Bytes is the size of the part's file.
func (p Part) Bytes() int64 {
	total := int64(len(p.head))
	for _, data := range p.records {
		total += int64(len(data))
	}
	return total
}

// Write returns nil once the part and the names that lead to it are on the disk.
// With ErrLockGone, it has changed nothing.
func (d *Dir) Write(ctx context.Context, p Part) error {
	if err := d.checkClaim(); err != nil || p.head == nil {
		return err
	}
	path := d.partPath(p.save, p.run)
	var draft fsys.File
	err := d.retry(path, func() (err error) {
		if err = d.FS.Mkdir(d.PathOf(p.save)); err == nil || errors.Is(err, fs.ErrExist) {
			draft, err = d.FS.OpenFile(path+draftSuffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
		}
		return err
	})
	if err != nil {
		return err
	}
	if err = writePart(ctx, draft, p.head, p.records); err == nil {
		err = draft.Sync()
	}
	if err := atomicfile.Finish(d.FS, draft, path, err, func() error { return d.mayName(ctx, path) }); err != nil {
		return err
	}
	return d.syncNames(p.save)
}

// mayName returns nil if a draft may become a part. If the claim still holds, the
// save's directory is older than any later claim, whose job will therefore see it and
// number its own saves after it. So the parts of two jobs never meet in one save.
func (d *Dir) mayName(ctx context.Context, path string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := d.checkStillOurs(); err != nil {
		return err
	}
	if _, err := d.FS.Stat(path); err == nil {
		return fmt.Errorf("%s was put there by someone else", path)
	}
	return nil
}

func (d *Dir) syncNames(s Save) error {
	return cmp.Or(d.FS.SyncDir(d.PathOf(s)), d.FS.SyncDir(d.Path))
}

// Sync makes the parts that begin within a run outlast a loss of power. A save that
// can be read may not do so yet: it may just have been copied, or its writer killed.
func (d *Dir) Sync(l Listing, within Run) error {
	var found bool
	for _, run := range l.Parts {
		if run.First < within.First || run.First > within.Last {
			continue
		}
		found = true
		file, err := d.openFile(d.partPath(l.Save, run), os.O_RDONLY)
		if err == nil {
			err = cmp.Or(file.Sync(), file.Close())
		}
		if err != nil {
			return err
		}
	}
	if !found {
		return nil
	}
	return d.syncNames(l.Save)
}

// Confirm returns nil if a save whose parts were synced is still whole, and outlasts
// a loss of power. It fails with ErrDamaged if a part is missing.
func (d *Dir) Confirm(s Save) error {
	if _, err := d.FS.Stat(d.PathOf(s)); errors.Is(err, fs.ErrNotExist) {
		// That may be only NFS's cache.
		if saves, err := d.saves(); err == nil && !slices.Contains(saves, s) {
			return unusable{d.PathOf(s) + " is not there"}
		}
	}
	if _, err := d.Parts(s); err != nil {
		return err
	}
	return d.syncNames(s)
}
