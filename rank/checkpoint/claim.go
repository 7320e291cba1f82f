package checkpoint

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"
	"time"
	"weak"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
)

const (
	// A job waits for a held lock in rounds, between which it hears of crashes. It says
	// so after the first, which is enough for the ranks of a killed local launcher.
	lockRound, lockPause = time.Second, 50 * time.Millisecond
	// minLockTimeout is added to the time for which a launcher waits out a lease.
	minLockTimeout = 3 * time.Second
)

// join takes the directory for this job, and lists it. No rank may be writing.
func (d *diskStore) join() (p problem, err error) {
	d.awaitBackground()
	d.directory.Leave()
	defer func() {
		if d.joined = err == nil && p.severity == none; !d.joined {
			d.directory.Leave()
		}
	}()
	for tries := 0; ; tries++ {
		if p, err = d.awaitClaim(); err != nil || p.severity != none {
			return p, err
		}
		if p, err = d.worst(d.problemOf(d.directory.Join(d.claim))); err != nil {
			return p, err
		} else if p.severity == none {
			return d.list()
		}
		// If even the rank that made the lock file lacks it, a clean-up has come between.
		d.directory.Leave()
		if gone, _, err := fromLeader(d, d.directory.LacksLock); err != nil || !gone || tries == maxRejoins {
			return p, err
		}
	}
}

// list learns which saves there are. Ours get serial numbers after all of them.
func (d *diskStore) list() (problem, error) {
	saves, p, err := fromLeader(d, d.directory.List)
	if err != nil || p.severity != none {
		return p, err
	}
	for _, s := range saves {
		d.serial = max(d.serial, s.Serial)
	}
	d.listed = saves
	d.good = slices.DeleteFunc(d.good, func(s disk.Save) bool { return !slices.Contains(saves, s) })
	return p, nil
}

// A claimResult is the claim in the lock file, and whether another job holds the lock.
type claimResult struct {
	claim disk.Claim
	held  bool
}

// awaitClaim outwaits the ranks of a job that has lost its launcher.
func (d *diskStore) awaitClaim() (problem, error) {
	for waited := lockRound; ; waited += lockRound {
		found, p, err := fromLeader(d, d.tryClaim)
		if err != nil || p.severity != none {
			return p, err
		}
		if !found.held {
			d.claim = found.claim
			return p, nil
		}
		holder, job := found.claim.Holder(), "another job"
		if holder.Host != "" {
			job = "a job that began on host " + holder.Host
		}
		lease := max(holder.Lease, d.engine.Agent.Lease())
		timeout := (lease + lease/4 + minLockTimeout).Truncate(lockRound)
		if waited >= timeout {
			return d.problemOf(fmt.Errorf("%w: %s has held the lock on %s for %v. If it is still running, let it end or choose another directory. "+
				"If it is not, the file system has kept the lock of a dead host: remove the file %[3]s and run this job again", ErrOtherJob, job, d.directory.LockPath(), waited)), nil
		}
		if waited == lockRound {
			d.warn("waiting up to %v for %s to release %s, since ranks that lose their launcher live on until their lease ends", timeout, job, d.directory.LockPath())
		}
	}
}

// tryClaim tries for one round. A lock under this job's own claim does not count,
// since only a lost rank can be holding it.
func (d *diskStore) tryClaim() (found claimResult, err error) {
	holder := disk.Holder{Lease: d.engine.Agent.Lease(), Team: disk.Team{Lineage: d.engine.Lineage, Steps: d.stepsAroundTeam()}}
	holder.Job, holder.Launch = d.engine.Agent.Welcome.Job, d.engine.Agent.Welcome.Launch
	if d.engine.Agent.OwnsProcess {
		holder.Host, _ = os.Hostname()
	}
	if err := d.directory.Make(); err != nil {
		return found, err
	}
	for range lockRound / lockPause {
		found.claim, found.held, err = d.directory.Claim(holder)
		if found.held = found.held && (d.claim == "" || found.claim != d.claim); err != nil || !found.held {
			break
		}
		time.Sleep(lockPause)
		d.engine.Mu.AwaitTurn()
	}
	return found, err
}

// formerClaims holds a rank's claims between one Run and the next, as a disk.Claim
// for each claimKey. A Run takes its claim out, so a Run inside it is still refused.
var formerClaims sync.Map

type claimKey struct {
	world weak.Pointer[rank.World]
	path  string
}

func (d *diskStore) claimKey() claimKey { return claimKey{weak.Make(d.w), d.directory.Path} }

func (d *diskStore) loadClaim() {
	if claim, ok := formerClaims.LoadAndDelete(d.claimKey()); ok {
		d.claim = claim.(disk.Claim)
	} else {
		runtime.AddCleanup(d.w, func(key claimKey) { formerClaims.Delete(key) }, d.claimKey())
	}
}

func (d *diskStore) storeClaim() { formerClaims.Store(d.claimKey(), d.claim) }
