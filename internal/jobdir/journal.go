package jobdir

import (
	"bytes"
	"io"
	"math"
	"os"
	"slices"
)

// A History is what a coordinator needs of the journal so far.
type History struct {
	Launches []Launch
	Crashes  []Crash
	// Tasks holds the entries of each map that has been reset.
	Tasks map[string][][]byte
	End   *End
}

// Add takes the next record.
func (h *History) Add(r Record) {
	switch {
	case r.Launch != nil:
		h.Launches = append(h.Launches, *r.Launch)
	case r.Crash != nil:
		h.Crashes = append(h.Crashes, *r.Crash)
	case r.Task != nil && r.Task.Reset:
		h.Tasks[r.Task.Map] = [][]byte{}
	case r.Task != nil:
		h.Tasks[r.Task.Map] = append(h.Tasks[r.Task.Map], r.Task.Entry)
	case r.End != nil:
		h.End = r.End
	}
}

// Respawns counts the launches that have replaced lost ranks.
func (h *History) Respawns() (n int) {
	for _, l := range h.Launches {
		if l.Respawn {
			n++
		}
	}
	return n
}

// A Journal appends to one epoch's file. Only Sync may overlap another method. After an error
// it must not be used again.
type Journal struct {
	dir     FS
	epoch   Epoch
	file    File
	size    int64
	pending bytes.Buffer
}

// OpenJournal begins the file of an epoch that the caller has claimed, and returns what the
// earlier ones hold.
func OpenJournal(dir FS, epoch Epoch) (*Journal, *History, error) {
	header, history := Header{Version: Version}, &History{Tasks: map[string][][]byte{}}
	// A coordinator that died at once may have left no header.
	for before := epoch - 1; before > 0 && header.Earlier == nil; before-- {
		earlier, end, err := committed(dir, before, 0, math.MaxInt64)
		if err != nil {
			return nil, nil, err
		}
		if earlier != nil {
			header.Earlier = slices.Concat(earlier.Earlier, []Segment{{before, end}})
		}
	}
	for _, s := range header.Earlier {
		if err := replay(dir, s.Epoch, 0, s.Bytes, func(r Record, _ int64) error { history.Add(r); return nil }); err != nil {
			return nil, nil, err
		}
	}
	file, err := dir.Open(epoch.journalName(), os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return nil, nil, err
	}
	j := &Journal{dir: dir, epoch: epoch, file: file}
	if err = j.Append(Record{Header: &header}); err == nil {
		err = j.Flush()
	}
	if err != nil {
		_ = file.Close()
		return nil, nil, err
	}
	return j, history, nil
}

// committed returns a journal's header, or nil if it has none yet, and the end of the last
// record that counts. It stops at the first such end that is enough bytes beyond from.
func committed(dir FS, epoch Epoch, from, enough int64) (header *Header, end int64, err error) {
	end = from
	err = withJournal(dir, epoch, func(file File) error {
		err := scan(file, 0, math.MaxInt64, func(r Record, _ int64) error { header = r.Header; return errEnough })
		if err != nil || header == nil {
			return err
		}
		if err := CheckVersion(epoch.journalName(), header.Version); err != nil {
			return err
		}
		err = scan(file, from, math.MaxInt64, func(r Record, at int64) error {
			if !r.More {
				if end = at; end-from >= enough {
					return errEnough
				}
			}
			return nil
		})
		if err == nil && end > from {
			// On the writer's host, these records may be only in a cache that no successor sees.
			err = file.Sync()
		}
		return err
	})
	return header, end, ignoreAbsence(err)
}

// Append adds a record, which may wait in memory until Flush.
func (j *Journal) Append(r Record) error {
	const enough = 256 << 10
	if appendRecord(&j.pending, &r); j.pending.Len() >= enough {
		return j.Flush()
	}
	return nil
}

// Commit adds a task's output and then records about it, so that either all count or none.
// A block may be nil.
func (j *Journal) Commit(stdout, stderr io.WriterTo, records ...Record) error {
	for i, block := range []io.WriterTo{stdout, stderr} {
		if block != nil {
			if _, err := block.WriteTo(blockWriter{j, i == 1}); err != nil {
				return err
			}
		}
	}
	if records == nil {
		records = []Record{{}}
	}
	for i, r := range records {
		r.More = i < len(records)-1
		if err := j.Append(r); err != nil {
			return err
		}
	}
	return nil
}

type blockWriter struct {
	journal *Journal
	stderr  bool
}

func (w blockWriter) Write(data []byte) (int, error) {
	if err := w.journal.Append(Record{More: true, Output: &Output{From: FromTask, Stderr: w.stderr, Data: data}}); err != nil {
		return 0, err
	}
	return len(data), nil
}

// Flush hands the records so far to the system.
func (j *Journal) Flush() error {
	if j.pending.Len() == 0 {
		return nil
	}
	n, err := j.file.WriteAt(j.pending.Bytes(), j.size)
	j.size += int64(n)
	j.pending.Reset()
	return err
}

// Sync puts the flushed records where other hosts see them, and a crash of this one spares them.
func (j *Journal) Sync() error { return j.file.Sync() }

// Settle flushes and syncs, and reports whether the records so far count for every successor. That
// is so if none has made its claim by then. It is for records that files outside the journal rely on.
func (j *Journal) Settle() (counts bool, err error) {
	if err := j.Flush(); err != nil {
		return false, err
	}
	if err := j.Sync(); err != nil {
		return false, err
	}
	names, err := j.dir.List()
	return err == nil && latestEpoch(names) == j.epoch, err
}

// Close drops what has not been flushed.
func (j *Journal) Close() error { return j.file.Close() }
