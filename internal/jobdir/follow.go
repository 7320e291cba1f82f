package jobdir

import "fmt"

// A Follower reads a job's journals from their start, while they are written.
//
// It passes on only what no successor can drop. A successor reads the journal after it has made
// its claim, so a record is safe if there is no such claim after the record has been read.
type Follower struct {
	Dir FS
	// at is how far the records have been passed on.
	at Segment
}

// Read passes use the next records, and reports whether there may be more at once. After an
// error of the directory's it can be called again.
func (f *Follower) Read(use func(Record)) (more bool, err error) {
	const batchBytes = 4 << 20
	epoch, err := f.latest()
	if err != nil {
		return false, err
	}
	var from int64
	if f.at.Epoch == epoch {
		from = f.at.Bytes
	}
	header, end, err := committed(f.Dir, epoch, from, batchBytes)
	if err != nil || header == nil || end == from {
		return false, err
	}
	if after, err := f.latest(); err != nil || after != epoch {
		return err == nil, err
	}
	for _, s := range append(header.Earlier, Segment{epoch, end}) {
		if s.Epoch < f.at.Epoch {
			continue
		}
		if s.Epoch > f.at.Epoch {
			f.at = Segment{Epoch: s.Epoch}
		}
		if s.Bytes < f.at.Bytes {
			return false, fmt.Errorf("%s %w: a successor found less in it than has been read", s.Epoch.journalName(), ErrDamaged)
		}
		err := replay(f.Dir, s.Epoch, f.at.Bytes, s.Bytes, func(r Record, end int64) error {
			f.at.Bytes = end
			use(r)
			return nil
		})
		if err != nil {
			return false, err
		}
	}
	return end-from >= batchBytes, nil
}

func (f *Follower) latest() (Epoch, error) {
	names, err := f.Dir.List()
	return latestEpoch(names), err
}
