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
	latest, err := f.latest()
	if err != nil {
		return false, err
	}
	epoch := latest
	header, end, err := committed(f.Dir, epoch, f.passed(epoch), batchBytes)
	if err == nil && header == nil {
		if epoch, err = f.endedBefore(latest); epoch != 0 {
			header, end, err = committed(f.Dir, epoch, f.passed(epoch), batchBytes)
		}
	}
	from := f.passed(epoch)
	if err != nil || header == nil || end == from {
		return false, err
	}
	if after, err := f.latest(); err != nil || after != latest {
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

// passed returns how much of an epoch's journal has been passed on, for one that is not over yet.
func (f *Follower) passed(epoch Epoch) int64 {
	if f.at.Epoch == epoch {
		return f.at.Bytes
	}
	return 0
}

// endedBefore returns the epoch in which the job has ended, or zero. A claim may come too late for
// the job, and if its member then dies, no host is left to give it a journal.
func (f *Follower) endedBefore(latest Epoch) (Epoch, error) {
	for epoch := latest - 1; epoch >= max(f.at.Epoch, 1); epoch-- {
		text, err := ReadFile(f.Dir, epoch.leaseName())
		if err = ignoreAbsence(err); err != nil {
			return 0, err
		}
		if decodeLease(text).Ended {
			return epoch, nil
		}
	}
	return 0, nil
}

func (f *Follower) latest() (Epoch, error) {
	names, err := f.Dir.List()
	return latestEpoch(names), err
}
