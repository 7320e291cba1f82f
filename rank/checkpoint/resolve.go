package checkpoint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/rank"
)

// maxRejoins bounds how often one save is tried again for want of the lock file.
const maxRejoins = 3

// resolveWrite follows a status allreduce in which no rank was writing. A crash may cut it
// short, so the write stays open until the last agreement, and is then resolved anew.
func (d *diskStore) resolveWrite(p problem) (err error) {
	if p.severity == leftover {
		d.warn("%s", d.describe(p))
		p, d.pruner.pending = problem{}, nil
	}
	w := d.write
	switch {
	case w == nil:
		return nil
	case p.severity == otherJob:
		return d.errorOf(p)
	case p.severity == lockGone || !d.joined:
		err = d.resolveWithoutLock(w)
	case p.severity != none:
		err = d.resolveFailed(w, p)
	case w.lost != len(d.w.Lost()):
		err = d.resolveAfterCrash(w)
	default:
		err = d.resolveWritten(w)
	}
	if err == nil {
		// The save is left to be written again, unless it is on disk or refused.
		w.cancel()
		d.write = nil
		d.buffers.endWrite()
	}
	return err
}

func (d *diskStore) resolveWritten(w *write) error {
	if d.wasFull && !d.reportedSpace {
		needed, err := d.spaceNeeded(w)
		if err != nil {
			return err
		}
		d.warn("the disk had no room for a third save, so the older one now goes before each write: %s", needed)
	}
	written := control.Checkpoint{Kind: control.CheckpointWritten, Step: w.name.Step}
	if d.refusal != "" {
		written.Text = fmt.Sprintf("the disk takes saves again, from step %d", w.name.Step)
	}
	d.report(written)
	w.save.onDisk, d.refusal, d.rejoins = true, "", 0
	d.good = appendLast(d.good, w.name, keptSaves)
	d.startPrune(d.retention)
	return nil
}

// resolveAfterCrash looks whether the lost ranks had written their parts.
func (d *diskStore) resolveAfterCrash(w *write) error {
	_, p, err := fromLeader(d, func() (bool, error) { return true, d.directory.Confirm(w.name) })
	switch {
	case err != nil:
		return err
	case p.severity == none:
		return d.resolveWritten(w)
	case p.severity == damage:
		d.discard(w)
	}
	return nil
}

func (d *diskStore) resolveFailed(w *write, p problem) error {
	switch {
	case w.dropped:
	case p.severity == full && !d.wasFull:
		d.wasFull = true
	default:
		if err := d.refuse(w, p); err != nil {
			return err
		}
	}
	d.discard(w)
	return nil
}

// resolveWithoutLock follows a clean-up that removed the lock file. Another job may
// have come since, so this one takes the directory as a new one would. It does not
// discard the write, whose name that job may have used.
func (d *diskStore) resolveWithoutLock(w *write) error {
	p, err := d.join()
	switch {
	case err != nil:
		return err
	case p.severity == otherJob:
		return d.errorOf(p)
	case p.severity != none:
		err = d.refuse(w, p)
	case d.rejoins >= maxRejoins:
		err = d.refuse(w, problem{lockGone, "something keeps removing " + d.directory.LockPath()})
	case d.rejoins == 0:
		d.warn("%s was removed, and has been made again", d.directory.LockPath())
	}
	if err == nil {
		d.rejoins, d.failed = d.rejoins+1, nil
	}
	return err
}

func (d *diskStore) discard(w *write) {
	d.failed = appendLast(d.failed, w.name, maxFailed)
	d.startPrune(retention{failed: d.failed})
}

// refuse gives a save up. The next ones will fail alike, so only the first is reported.
// On a full disk it is an agreement.
func (d *diskStore) refuse(w *write, p problem) error {
	why := d.describe(p)
	if p.severity == full {
		needed, err := d.spaceNeeded(w)
		if err != nil {
			return err
		}
		why += "; " + needed
	}
	if d.refusal == "" {
		d.warn("step %d is not saved on disk, and %s: %s", w.name.Step, d.newest(), why)
	}
	w.save.refused, d.refusal = true, why
	return nil
}

func (d *diskStore) newest() string {
	if len(d.good) == 0 {
		return "nor is any other"
	}
	return fmt.Sprint("the newest there is step ", d.good[len(d.good)-1].Step)
}

// spaceNeeded says how much room the saves take, for a warning. It is an agreement.
func (d *diskStore) spaceNeeded(w *write) (string, error) {
	type share struct {
		bytes int64
		ranks int
	}
	all, err := rank.Allreduce(d.w, share{w.bytes, 1}, func(a, b share) share { return share{a.bytes + b.bytes, a.ranks + b.ranks} })
	if err != nil {
		return "", err
	}
	d.reportedSpace = true
	// The parts of ranks that were lost meanwhile are taken to be like the others.
	bytes := all.bytes * int64(d.w.Size()-w.lost) / int64(all.ranks)
	text := fmt.Sprintf("a save takes %d bytes, and the job needs room for %d at once (%d bytes), or for %d (%d bytes) to keep one to fall back on while it writes",
		bytes, keptSaves, keptSaves*bytes, keptSaves+1, (keptSaves+1)*bytes)
	var others []string
	for _, s := range d.listed {
		if !slices.Contains(d.good, s) {
			others = append(others, d.directory.PathOf(s))
		}
	}
	if len(others) > 0 {
		text += "; room is also taken by saves that it does not use and has not passed, which you may remove: " + strings.Join(others, " ")
	}
	return text, nil
}
