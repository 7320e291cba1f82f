package head

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// syncPause is the least time between two syncs. It bounds the finished work that is lost with
// the coordinator's host, and how late other hosts see the output.
const syncPause = 200 * time.Millisecond

// A recorder writes the journal in the background, in the order of its calls. None of them
// blocks. They are for the head's loop, except Write.
type recorder struct {
	// History has all that has been passed in, whether or not it is written yet.
	*jobdir.History
	journal *jobdir.Journal
	// failed is told of the first error. Nothing is written after it.
	failed func(error)
	// ended closes with the head.
	ended <-chan struct{}

	mu          sync.Mutex
	queue       []write
	err         error
	closed      bool
	wake, dirty chan struct{}
}

type write struct {
	do   func(*jobdir.Journal) error
	sync bool
	done func(error)
}

func newRecorder(ctx context.Context, journal *jobdir.Journal, history *jobdir.History, failed func(error)) *recorder {
	r := &recorder{History: history, journal: journal, failed: failed, ended: ctx.Done(), wake: make(chan struct{}, 1), dirty: make(chan struct{}, 1)}
	go r.run(ctx)
	go r.syncAtIntervals(ctx)
	return r
}

func notify(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (r *recorder) enqueue(w write) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.queue = append(r.queue, w)
		notify(r.wake)
	} else if w.done != nil {
		go w.done(context.Canceled)
	}
}

// note keeps the first error, and returns that.
func (r *recorder) note(err error) error {
	r.mu.Lock()
	first := err != nil && r.err == nil
	r.err = cmp.Or(r.err, err)
	err = r.err
	r.mu.Unlock()
	if first {
		r.failed(err)
	}
	return err
}

func (r *recorder) run(ctx context.Context) {
	defer func() { _ = r.journal.Close() }()
	for closed := false; !closed; {
		select {
		case <-r.wake:
		case <-ctx.Done():
		}
		r.mu.Lock()
		closed = ctx.Err() != nil
		batch, err := r.queue, cmp.Or(r.err, ctx.Err())
		r.queue, r.closed = nil, closed
		r.mu.Unlock()
		if err == nil {
			err = r.note(r.writeBatch(batch))
		}
		for _, w := range batch {
			if w.done != nil {
				w.done(err)
			}
		}
	}
}

func (r *recorder) writeBatch(batch []write) error {
	sync := false
	for _, w := range batch {
		if err := w.do(r.journal); err != nil {
			return err
		}
		sync = sync || w.sync
	}
	if err := r.journal.Flush(); err != nil || sync {
		return cmp.Or(err, r.journal.Sync())
	}
	notify(r.dirty)
	return nil
}

func (r *recorder) syncAtIntervals(ctx context.Context) {
	for {
		select {
		case <-r.dirty:
		case <-ctx.Done():
			return
		}
		if time.Sleep(syncPause); ctx.Err() == nil {
			_ = r.note(r.journal.Sync())
		}
	}
}

// commit is jobdir.Journal.Commit.
func (r *recorder) commit(stdout, stderr io.WriterTo, sync bool, records ...jobdir.Record) <-chan error {
	for _, record := range records {
		r.Add(record)
	}
	result := make(chan error, 1)
	r.enqueue(write{
		do:   func(j *jobdir.Journal) error { return j.Commit(stdout, stderr, records...) },
		sync: sync, done: func(err error) { result <- err },
	})
	return result
}

func (r *recorder) record(record jobdir.Record) { r.commit(nil, nil, false, record) }

func (r *recorder) output(output *jobdir.Output, done func(error)) {
	r.enqueue(write{do: func(j *jobdir.Journal) error { return j.Append(jobdir.Record{Output: output}) }, done: done})
}

// Write takes whole lines of ftrun's own.
func (r *recorder) Write(lines []byte) (int, error) {
	r.output(&jobdir.Output{From: jobdir.FromFtrun, Stderr: true, Data: bytes.Clone(lines)}, nil)
	return len(lines), nil
}

func (r *recorder) rankOutput(o link.Output, consumed func()) {
	r.output(&jobdir.Output{From: o.Rank, Stderr: o.Stream == link.Stderr, Data: o.Data}, func(error) { consumed() })
}

func (r *recorder) block(stream link.Stream, block io.WriterTo) <-chan error {
	if stream == link.Stderr {
		return r.commit(nil, block, false)
	}
	return r.commit(block, nil, false)
}

// Entries implements scheduler.Ledger.
func (r *recorder) Entries(name string) (entries [][]byte, found bool) {
	entries, found = r.Tasks[name]
	return entries, found
}

// Reset implements scheduler.Ledger.
func (r *recorder) Reset(name string, entries [][]byte) <-chan error {
	r.commit(nil, nil, false, jobdir.ResetRecords(name, entries)...)
	result := make(chan error, 1)
	r.enqueue(write{do: r.settle, done: func(err error) { result <- err }})
	return result
}

// settle never succeeds for a head that has a successor. Its member is about to end it.
func (r *recorder) settle(j *jobdir.Journal) error {
	counts, err := j.Settle()
	if err == nil && !counts {
		<-r.ended
		return context.Canceled
	}
	return err
}

// Commit implements scheduler.Ledger.
func (r *recorder) Commit(name string, entry []byte, stdout, stderr io.WriterTo) <-chan error {
	return r.commit(stdout, stderr, false, jobdir.Record{Task: &jobdir.Task{Map: name, Entry: entry}})
}
