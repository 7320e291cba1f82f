package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/ftrun/ftrun/internal/fsys"
)

// Every rank holds a shared lock on one file, so the directory is taken for as long
// as any rank lives. The file holds the claim of the last job that got the lock
// alone. Ranks read it before each change, which tells them of another job even
// where there are no locks, or the file was removed.
const (
	lockName = "lock"
	// maxClaimBytes is how much of the file is read. Every claim is shorter.
	maxClaimBytes = 512
)

// ErrLockGone means that the job must claim the directory again before it writes.
var ErrLockGone = errors.New("is gone")

// LockPath returns the lock file.
func (d *Dir) LockPath() string { return filepath.Join(d.Path, lockName) }

// LacksLock reports whether the directory has no lock file.
func (d *Dir) LacksLock() (bool, error) {
	names, err := d.readDir(d.Path)
	return err == nil && !slices.Contains(names, lockName), err
}

// Make makes the directory if need be.
func (d *Dir) Make() error {
	if err := d.retry(d.Path, func() error { return d.makeDir(d.Path) }); err != nil {
		return fmt.Errorf("cannot make %s: %w", d.Path, cause(err))
	}
	return nil
}

// makeDir makes a directory and those above it, so that they outlast a loss of power.
func (d *Dir) makeDir(path string) error {
	parent := filepath.Dir(path)
	err := d.FS.Mkdir(path)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = d.makeDir(parent); err == nil {
			err = d.FS.Mkdir(path)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		// Some file systems look at permissions before they look for the name.
		if _, absent := d.FS.Stat(path); absent != nil {
			return err
		}
	}
	// The parent need not be ours to read.
	if err := d.FS.SyncDir(parent); mayPass(err) && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

// Claim takes the directory for this job, and returns the claim that is there then.
// If the lock is held, it changes nothing. One rank calls it while no living rank of
// the job holds the lock, and then all Join with the result.
func (d *Dir) Claim(holder Holder) (claim Claim, held bool, err error) {
	err = d.retry(d.LockPath(), func() (err error) {
		claim, held, err = d.tryClaim(holder)
		if held && err == nil && claim.isOfEarlierLaunch(holder) {
			// A file server keeps a dead host's lock, but that belongs to the file and not to its name.
			d.Leave()
			if err = d.FS.Remove(d.LockPath()); err == nil || errors.Is(err, fs.ErrNotExist) {
				claim, held, err = d.tryClaim(holder)
			}
		}
		if held || err != nil {
			d.Leave()
		}
		return err
	})
	if errors.Is(err, errNotAFile) {
		err = d.notOurLock()
	}
	return claim, held, err
}

func (d *Dir) notOurLock() error {
	return fmt.Errorf("%s is not ftrun's lock file: remove it or choose another directory", d.LockPath())
}

func (d *Dir) tryClaim(holder Holder) (claim Claim, held bool, err error) {
	if d.lock, err = d.openFile(d.LockPath(), os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW); err != nil {
		return "", false, err
	}
	err = d.take(syscall.LOCK_EX)
	if held = errors.Is(err, syscall.EWOULDBLOCK); err == nil || held {
		claim, err = readClaim(d.lock)
	}
	switch {
	case err != nil:
		return "", false, err
	case !claim.ours():
		return "", false, d.notOurLock()
	}
	if err := holder.Team.refuse(claim.team(), d.Path); err != nil || held {
		return claim, held, err
	}
	claim = claim.next(holder)
	if _, err = d.lock.WriteAt([]byte(claim), 0); err == nil {
		err = d.lock.Truncate(int64(len(claim)))
	}
	if err == nil {
		err = d.lock.Sync()
	}
	if err == nil {
		err = d.take(syscall.LOCK_SH)
	}
	return claim, false, err
}

// Join takes this rank's share of the lock, and checks that it sees the claim.
func (d *Dir) Join(claim Claim) error {
	// This host's cache may still have an earlier lock file, or none.
	passing := func(err error) bool { return mayPass(err) || isAny(err, ErrOtherJob, ErrLockGone) }
	err := d.retryWhile(passing, d.LockPath(), func() (err error) {
		if d.lock == nil {
			d.lock, err = d.openFile(d.LockPath(), os.O_RDONLY)
		}
		if d.claim = claim; err == nil {
			err = d.take(syscall.LOCK_SH)
		}
		if err == nil {
			err = d.compareClaim()
		}
		if err != nil {
			d.Leave()
		}
		return err
	})
	if isAny(err, fs.ErrNotExist, ErrLockGone, ErrOtherJob) {
		return fmt.Errorf("%s must be on a file system that all hosts share, and used by this job alone: %w", d.Path, err)
	}
	return err
}

// Leave gives up this rank's share of the lock, if it has one.
func (d *Dir) Leave() {
	if d.claim = ""; d.lock != nil {
		// A child between fork and exec shares the descriptor, so closing is not enough.
		_ = d.lock.Flock(syscall.LOCK_UN)
		_ = d.lock.Close()
		d.lock = nil
	}
}

// take succeeds on a file system without locks, where the claim is the only guard.
func (d *Dir) take(how int) error {
	err := d.lock.Flock(how | syscall.LOCK_NB)
	if err == nil || fsys.Unsupported(err) || errors.Is(err, syscall.ENOLCK) {
		return nil
	}
	return fmt.Errorf("cannot lock %s: %w", d.LockPath(), err)
}

func readClaim(file io.ReaderAt) (Claim, error) {
	text := make([]byte, maxClaimBytes)
	n, err := file.ReadAt(text, 0)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return Claim(text[:n]), err
}

// compareClaim opens the file anew, since only then does NFS show what has changed.
func (d *Dir) compareClaim() error {
	var found Claim
	file, err := d.openFile(d.LockPath(), os.O_RDONLY)
	if err == nil {
		found, err = readClaim(file)
		_ = file.Close()
	}
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	case found.blank() || d.claim == "":
		return fmt.Errorf("%s %w", d.LockPath(), ErrLockGone)
	case found != d.claim:
		return fmt.Errorf("%w: %s holds another job's claim", ErrOtherJob, d.LockPath())
	}
	return d.checkAlive()
}

func (d *Dir) checkClaim() error { return d.retry(d.LockPath(), d.compareClaim) }

// checkStillOurs is enough for finishing what began under the claim.
func (d *Dir) checkStillOurs() error {
	if err := d.checkClaim(); !errors.Is(err, ErrLockGone) {
		return err
	}
	return d.checkAlive()
}
