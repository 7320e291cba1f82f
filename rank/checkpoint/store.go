package checkpoint

import (
	"context"
	"path/filepath"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
)

// A diskStore writes saves to the directory while the steps go on. Each rank writes its
// own blocks, and the ranks learn how that went in their next status allreduce. Saves that
// are made meanwhile wait, and only the newest is written.
type diskStore struct {
	*manager
	directory disk.Dir
	joined    bool
	// claim is the last that this job made, and rejoins counts those since the last
	// save reached the disk.
	claim   disk.Claim
	rejoins int
	// listed has the saves that the leader last saw.
	listed []disk.Save
	// serial numbers the last save that was begun on disk.
	serial int
	retention
	// write is nil unless some rank may be writing.
	write *write
	// refusal says why the disk failed to take the last save, if it did.
	refusal string
	// wasFull is set once the disk has been full, and reportedSpace once the user has
	// heard how much the job needs.
	wasFull, reportedSpace bool
	// skipped is set if the last load passed over a save.
	skipped bool
	pruner  pruner
}

// A write is one rank's part of a save on its way to the disk.
type write struct {
	save *save
	name disk.Save
	// lost is how many ranks had been lost when it began.
	lost   int
	cancel func()
	// done is closed once bytes and problem are set.
	done    chan struct{}
	bytes   int64
	problem problem
	// dropped is set if it was cancelled for a newer save.
	dropped bool
}

func newDiskStore(m *manager) (*diskStore, error) {
	// The program may change its working directory later.
	path, err := filepath.Abs(m.dir)
	if err != nil {
		return nil, err
	}
	d := &diskStore{
		manager: m, pruner: pruner{warnings: make(chan string, maxWarnings)},
		directory: disk.Dir{FS: diskOf(m), Path: path, Identity: m.identity, Ended: m.engine.Lifecycle.Ended()},
	}
	d.loadClaim()
	return d, nil
}

// close leaves nothing running, so another Run may follow in the directory.
func (d *diskStore) close() {
	if d.write != nil {
		d.write.cancel()
	}
	d.awaitBackground()
	d.directory.Leave()
	d.storeClaim()
}

// inBackground runs f while the steps go on.
func (d *diskStore) inBackground(f func()) {
	go f()
	if !d.engine.Agent.OwnsProcess {
		// A simulated clock moves only when f has ended or waits, so that the speed of
		// the real disk cannot change what a seed does.
		time.Sleep(time.Nanosecond)
		d.engine.Mu.AwaitTurn()
	}
}

// awaitBackground returns when this rank neither writes nor removes.
func (d *diskStore) awaitBackground() {
	if d.write != nil {
		<-d.write.done
	}
	if d.pruner.done != nil {
		<-d.pruner.done
	}
	d.engine.Mu.AwaitTurn()
}

// These let tests stand in for a slow or failing disk.
var (
	diskOf      = func(m *manager) fsys.FS { return m.engine.Disk }
	beforeWrite = func(context.Context, *manager, disk.Save) error { return nil }
)

// unwritten reports whether the last save has yet to be written.
func (d *diskStore) unwritten() bool { return d.saved != nil && !d.saved.onDisk && !d.saved.refused }

// ownPartWritten reports whether the last save needs nothing more from this rank to be on disk.
func (d *diskStore) ownPartWritten() bool {
	writing, p := d.progress()
	return !d.unwritten() || d.write != nil && d.write.save == d.saved && !writing && p.severity < failure
}

// startWrite begins to write the last save, if that is needed and the disk is free. It
// follows an agreement, and may make one.
func (d *diskStore) startWrite() error {
	if d.write != nil || !d.unwritten() {
		return nil
	}
	if d.wasFull && d.joined {
		if err := d.freeSpace(); err != nil {
			return err
		}
	}
	d.serial++
	ctx, cancel := context.WithCancel(context.Background())
	s := d.saved
	w := &write{save: s, name: disk.Save{Serial: d.serial, Step: s.step}, lost: len(d.lost), cancel: cancel, done: make(chan struct{})}
	first, end := s.layout.Owned(d.w.Rank())
	var blocks [][]byte
	d.write, d.buffers.writing, d.buffers.deferred = w, map[int][]byte{}, map[int][]byte{}
	for block := first; block < end; block++ {
		blocks, d.buffers.writing[block] = append(blocks, s.blocks[block]), s.blocks[block]
	}
	d.inBackground(func() {
		defer close(w.done)
		part := d.directory.NewPart(w.name, first, blocks, s.shared)
		err := beforeWrite(ctx, d.manager, w.name)
		if err == nil {
			err = d.directory.Write(ctx, part)
		}
		w.bytes, w.problem = part.Bytes(), d.problemOf(err)
	})
	return nil
}

// progress returns what this rank puts in its status.
func (d *diskStore) progress() (writing bool, p problem) {
	if d.write != nil {
		select {
		case <-d.write.done:
			p = d.write.problem
		default:
			return true, p
		}
	}
	return false, p.worse(d.pruner.problem())
}

// await returns when no rank is writing.
func (d *diskStore) await() error {
	for d.write != nil {
		select {
		case <-d.write.done:
		case <-d.engine.Lifecycle.Ended():
		}
		d.engine.Mu.AwaitTurn()
		if err := d.allreduceStatus(writing); err != nil {
			return err
		}
	}
	return nil
}

// flush returns when the last save is on disk, or the disk has refused it.
func (d *diskStore) flush() error {
	if w := d.write; w != nil && w.save != d.saved && d.stopping {
		// The grace may be too short for two.
		w.dropped = true
		w.cancel()
	}
	// A write is started again only after a crash, when the disk is first found full, and
	// up to maxRejoins times.
	for {
		if err := d.await(); err != nil {
			return err
		}
		// The first rank to return may end the job, and would cut a removal short.
		if d.awaitBackground(); !d.unwritten() {
			return d.allreduceStatus(writing)
		}
		if err := d.startWrite(); err != nil {
			return err
		}
	}
}
