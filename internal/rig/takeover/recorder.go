package takeover

import (
	"context"
	"io"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// syncPause is the least time between two syncs.
const syncPause = 200 * time.Millisecond

// A recorder writes a head's journal in the background, in the order of its calls. It is the
// scheduler's Ledger.
type recorder struct {
	// History has all that has been passed in, whether or not it is written yet.
	*jobdir.History
	head    *head
	journal *jobdir.Journal
	err     error

	queue            []commit
	writing, syncing bool
	// issued and answered count the commits.
	issued, answered int
	// unsynced holds the records that have been flushed since a sync last began.
	unsynced []jobdir.Record
}

type commit struct {
	stdout, stderr io.WriterTo
	records        []jobdir.Record
	sync           bool
	// settle makes the answer wait until the records count.
	settle bool
	result chan error
}

func (r *recorder) commit(stdout, stderr io.WriterTo, sync bool, records ...jobdir.Record) <-chan error {
	return r.enqueue(commit{stdout: stdout, stderr: stderr, records: records, sync: sync})
}

func (r *recorder) enqueue(c commit) <-chan error {
	for _, record := range c.records {
		r.Add(record)
	}
	c.result = make(chan error, 1)
	r.queue = append(r.queue, c)
	r.issued++
	r.write()
	return c.result
}

func (r *recorder) record(record jobdir.Record) { r.commit(nil, nil, false, record) }

func (r *recorder) write() {
	if r.writing || r.queue == nil || r.head.stopped {
		return
	}
	r.writing = true
	var batch []commit
	r.head.block(func() {
		if batch, r.queue = r.queue, nil; r.err == nil {
			r.note(r.writeBatch(batch))
		}
	}, func() {
		for _, c := range batch {
			c.result <- r.err
		}
		r.writing, r.answered = false, r.answered+len(batch)
		r.syncSoon()
		r.write()
		r.head.runWork()
	})
}

func (r *recorder) writeBatch(batch []commit) error {
	sync := false
	for _, c := range batch {
		if err := r.journal.Commit(c.stdout, c.stderr, c.records...); err != nil {
			return err
		}
		if sync = sync || c.sync; c.settle {
			if err := r.settle(); err != nil {
				return err
			}
		}
	}
	if err := r.journal.Flush(); err != nil {
		return err
	}
	for _, c := range batch {
		r.unsynced = append(r.unsynced, c.records...)
	}
	if sync {
		return r.sync()
	}
	return nil
}

// settle leaves it to the member to end a head that has a successor.
func (r *recorder) settle() error {
	h := r.head
	counts, err := r.journal.Settle()
	if err != nil || counts {
		return err
	}
	h.reach(resetRefused)
	for !h.stopped && h.sleepUntil(h.now+h.tick) {
		continue
	}
	return context.Canceled
}

func (r *recorder) sync() error {
	records := r.unsynced
	r.unsynced = nil
	err := r.journal.Sync()
	if err == nil {
		r.head.oracle.synced(r.head.epoch, records)
	}
	return err
}

func (r *recorder) syncSoon() {
	if r.syncing || r.unsynced == nil || r.err != nil {
		return
	}
	r.syncing = true
	r.head.after(syncPause, func() {
		if !r.head.stopped {
			r.head.block(func() { r.note(r.sync()) }, func() {
				r.syncing = false
				r.syncSoon()
			})
		}
	})
}

// note keeps the first error.
func (r *recorder) note(err error) {
	if h := r.head; err != nil && r.err == nil {
		r.err = err
		h.later(0, func() { h.tell(series.Broken{}) })
	}
}

// close may follow a successor's claim, and so add records that must not count.
func (r *recorder) close() {
	r.head.block(func() {
		if r.journal.Close() == nil {
			r.head.oracle.synced(r.head.epoch, r.unsynced)
		}
	}, func() {})
}

func (r *recorder) Entries(name string) (entries [][]byte, found bool) {
	entries, found = r.Tasks[name]
	return entries, found
}

func (r *recorder) Reset(name string, entries [][]byte) <-chan error {
	r.head.aimAt(r.head.host)
	return r.enqueue(commit{records: jobdir.ResetRecords(name, entries), settle: true})
}

func (r *recorder) Commit(name string, entry []byte, stdout, stderr io.WriterTo) <-chan error {
	return r.commit(stdout, stderr, false, jobdir.Record{Task: &jobdir.Task{Map: name, Entry: entry}})
}
