package checkpoint_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

// holdLock stands in for an NFS server that keeps the lock of a dead host.
func holdLock(t *testing.T, dir string) *os.File {
	lock, err := os.Open(dir + "/lock")
	if err == nil {
		t.Cleanup(func() { _ = lock.Close() })
		err = syscall.Flock(int(lock.Fd()), syscall.LOCK_SH)
	}
	if err != nil {
		t.Error(err)
	}
	return lock
}

func TestAUsersOwnLockIsRefused(t *testing.T) {
	target := t.TempDir() + "/target"
	for kind, create := range map[string]func(path string) error{
		"short":     func(path string) error { return os.WriteFile(path, []byte("4711\n"), 0o666) },
		"alike":     func(path string) error { return os.WriteFile(path, []byte("ftrun job 7 at 9 is mine"), 0o666) },
		"long":      func(path string) error { return os.WriteFile(path, make([]byte, 4096), 0o666) },
		"directory": func(path string) error { return os.Mkdir(path, 0o777) },
		"link":      func(path string) error { return os.Symlink(target, path) },
		"pipe":      func(path string) error { return syscall.Mkfifo(path, 0o666) },
	} {
		r := ring{blocks: 2, steps: 2, every: 1, dir: t.TempDir()}
		must(t, create(r.dir+"/lock"))
		before, err := os.Lstat(r.dir + "/lock")
		must(t, err)
		_, err = r.simulate(t, 2)
		wantError(t, err, nil, r.dir+"/lock is not ftrun's lock file")
		if after, err := os.Lstat(r.dir + "/lock"); err != nil || after.Size() != before.Size() || after.Mode() != before.Mode() {
			t.Errorf("%s: the file has changed: %v", kind, err)
		}
	}
	if _, err := os.Stat(target); err == nil {
		t.Error("the link was followed")
	}
}

func TestATornClaimIsReplaced(t *testing.T) {
	r := twoSaves(t)
	claim := contents(t, r.dir+"/lock")[r.dir+"/lock"]
	for _, n := range []int{0, 3, 20, 60} {
		for _, torn := range []string{claim[:n], strings.Repeat("\x00", n) + claim[n:]} {
			must(t, os.WriteFile(r.dir+"/lock", []byte(torn), 0o666))
			r.wantFrom(t, 1, "8")
		}
	}
}

func TestAFileSystemWithoutLocks(t *testing.T) {
	var errno syscall.Errno
	intercept(t, func(c call) error {
		if c.op == "flock" {
			return errno
		}
		return nil
	})
	for _, errno = range []syscall.Errno{524, syscall.ENOSYS, syscall.EOPNOTSUPP, syscall.ENOLCK} {
		first := ring{blocks: 4, steps: 6, every: 2, dir: t.TempDir()}
		second := first
		first.before = func(w *rank.World, step int) {
			if step == 0 && w.Rank() == 0 {
				_, _ = ranktest.Job{Ranks: 3}.Run(second.run)
			}
		}
		_, err := ranktest.Job{Ranks: 2}.Run(first.run)
		wantError(t, err, checkpoint.ErrOtherJob, "another job's claim")
		second.finishes(t, 2, 6)
	}
}

func TestARemovedLockFileIsMadeAgain(t *testing.T) {
	s := listen(t)
	for _, cleanUp := range []func(dir string) error{
		func(dir string) error { return os.Remove(dir + "/lock") },
		func(dir string) error { return os.Truncate(dir+"/lock", 0) },
		os.RemoveAll,
	} {
		r := ring{blocks: 4, steps: 12, every: 4, dir: t.TempDir()}
		var locked error
		r.before = func(w *rank.World, step int) {
			switch time.Sleep(time.Second); {
			case w.Rank() == 1 && step == 6:
				_ = cleanUp(r.dir)
			case w.Rank() == 1 && step == 11:
				lock := holdLock(t, r.dir)
				locked = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
				_ = lock.Close()
			}
		}
		r.wantFrom(t, 3, "0")
		s.tells(t, r.dir+"/lock was removed")
		if !errors.Is(locked, syscall.EWOULDBLOCK) || len(parts(r.dir, 8)) != 3 || len(parts(r.dir, 12)) != 3 {
			t.Errorf("locking gave %v, and the parts are %q and %q", locked, parts(r.dir, 8), parts(r.dir, 12))
		}
	}
}

// The second job comes and goes unseen, and uses the names that the first would.
func TestAJobThatMakesItsLockAgainSparesAnothersSaves(t *testing.T) {
	for _, params := range []string{"", "other"} {
		first := ring{blocks: 4, steps: 2, every: 2, dir: t.TempDir()}
		second := first
		second.params = params
		var saves map[string]string
		first.before = func(w *rank.World, step int) {
			if step == 0 && w.Rank() == 0 {
				_ = os.Remove(first.dir + "/lock")
				_, _ = ranktest.Job{Ranks: 3}.Run(second.run)
				_ = os.Remove(first.dir + "/lock")
				saves = contents(t, first.dir+"/save-000001-step-2/*")
			}
		}
		if _, err := (ranktest.Job{Ranks: 2}).Run(first.run); params == "" {
			must(t, err)
		} else {
			wantError(t, err, checkpoint.ErrOtherJob, "parameters")
		}
		if len(saves) != 3 || !maps.Equal(saves, contents(t, first.dir+"/save-000001-step-2/*")) {
			t.Error("the second job's save has changed")
		}
	}
}

func TestADeadHostsLockIsOutwaitedOrNamed(t *testing.T) {
	r := twoSaves(t)
	s := listen(t)
	claim := fmt.Sprintf("ftrun job %020d at %020d lease %020d on node7\n", 1, 1, time.Minute)
	must(t, os.WriteFile(r.dir+"/lock", []byte(claim), 0o666))
	holdLock(t, r.dir)
	_, err := r.simulate(t, 2)
	wantError(t, err, checkpoint.ErrOtherJob, "on host node7")
	wantError(t, err, checkpoint.ErrOtherJob, "remove the file "+r.dir+"/lock and run this job again")
	s.tells(t, "waiting up to 1m18s for a job that began on host node7 to release "+r.dir+"/lock")

	// Doing as told works, even while a job waits.
	_, err = ranktest.Simulation{Ranks: 2}.Run(t, func(w *rank.World) error {
		if w.Rank() == 0 {
			time.AfterFunc(70*time.Second, func() { _ = os.Remove(r.dir + "/lock") })
		}
		return r.run(w)
	})
	must(t, err)
	s.tells(t, "waiting", "going on from step 8")
}

// The file system keeps a lock that a rank of the job itself took.
func TestTheSameJobRunsAgainInItsDirectory(t *testing.T) {
	r := ring{blocks: 4, every: 2, dir: t.TempDir()}
	s := listen(t)
	result, err := ranktest.Simulation{Ranks: 3}.Run(t, func(w *rank.World) error {
		r := r
		r.before = func(w *rank.World, step int) {
			if step == 1 && w.Rank() == 0 {
				holdLock(t, r.dir)
				ranktest.CrashHere()
			}
		}
		for _, r.steps = range []int{4, 8, 12} {
			if err := r.run(w); err != nil {
				return err
			}
		}
		return nil
	})
	if r.steps = 12; err != nil || result.Text != r.serial()+" from 8\n" {
		t.Errorf("got %q, %v", result.Text, err)
	}
	s.tells(t, "back to the start", "going on from step 4", "going on from step 8")
}

// The outer Run takes each crash, so the inner one is left in the middle of a write.
func TestAnInnerRunIsCalledAgainAfterACrash(t *testing.T) {
	for seed := range testjob.Size[uint64](3, 8, 8) {
		r := ring{blocks: 5, steps: 8, every: 1, dir: t.TempDir()}
		job := ranktest.Simulation{Ranks: 4, Seed: seed, Crashes: []ranktest.Crash{{Rank: int(seed % 4), At: ranktest.AtStep(40 + 21*int(seed))}}}
		result, err := job.Run(t, func(w *rank.World) error {
			return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 1, Every: 1}, func(*checkpoint.State[int]) error { return r.run(w) })
		})
		if err != nil || !strings.HasPrefix(result.Text, r.serial()+" from ") {
			t.Fatalf("seed %d gave %q, %v", seed, result.Text, err)
		}
		r.finishes(t, 1, 8)
	}
}

func TestAWriteThatIsOvertakenByAnotherJobLeavesNoPart(t *testing.T) {
	r := ring{blocks: 2, steps: 2, every: 2, dir: t.TempDir()}
	intercept(t, func(c call) error {
		if c.op == "write" {
			return os.WriteFile(r.dir+"/lock", fmt.Appendf(nil, "ftrun job %020d at %020d\n", 9, 9), 0o666)
		}
		return nil
	})
	_, err := r.simulate(t, 2)
	wantError(t, err, checkpoint.ErrOtherJob, "another job's claim")
	wantNames(t, r.dir+"/save-000001-step-2")
}
