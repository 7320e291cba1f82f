package jobdir

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"time"
)

// An Elector is one process's part in choosing the coordinator.
//
// A coordinator renews its lease by raising the count in its lease file, and then looking for a
// later claim. A successor makes its claim, and then reads that count. So either the renewal
// fails, or the successor sees it, and waits until all ranks that ran under it have ended. Both
// measure only lengths of time, each on its own clock.
type Elector struct {
	Dir    FS
	Timing Timing
	// Now is a clock that never stops, even while the process does.
	Now func() time.Duration
	// Member is that of this process's claims, and Describe fills in the rest of one.
	Member   string
	Describe func() (Claim, error)

	view View
	// text is the latest epoch's lease file as last read, and since a time at which it had
	// already been so.
	text  []byte
	since time.Duration
	// readAt is when the last reading of it began.
	readAt time.Duration
	// beat counts this process's renewals.
	beat uint64
}

// A View is what a process knows of the directory.
type View struct {
	// Epoch is the latest one, or zero. Claim and Outcome are its.
	Epoch   Epoch
	Claim   Claim
	Outcome Outcome
	// Silent is how long this process has watched the lease stay the same, and Renewals how
	// often it has seen a coordinator renew one.
	Silent   time.Duration
	Renewals int
	// Leads says that this process is the epoch's coordinator. It may start ranks from From on,
	// and grant them leases until Until.
	Leads       bool
	From, Until time.Duration
	Requests    []Request
}

// An Intent is what a process wants of the next poll.
type Intent struct {
	// Stand lets it claim a job whose coordinator is silent or never came, and Found lets it
	// become the first one at once.
	Stand, Found bool
	// Quit is an epoch that it coordinates no longer, and Outcome how that ended.
	Quit    Epoch
	Outcome Outcome
}

// Poll looks at the directory once, and renews or claims as the intent allows. After an error
// the view holds no more than is known to be true.
func (e *Elector) Poll(intent Intent) (View, error) {
	var err error
	switch {
	case e.view.Leads && intent.Quit == e.view.Epoch:
		err = e.quit(intent.Outcome)
	case e.view.Leads:
		err = e.renew()
	}
	if err == nil && !e.view.Leads {
		err = e.watch()
		if err == nil && !e.view.Leads && e.vacant(intent) {
			err = e.claim()
		}
		if err == nil && e.view.Leads {
			err = e.renew()
		}
	}
	return e.view, err
}

// list returns the latest epoch, and ends this process's lead if that is another's.
func (e *Elector) list() (Epoch, error) {
	names, err := e.Dir.List()
	if err != nil {
		return 0, err
	}
	latest := latestEpoch(names)
	if latest < e.view.Epoch {
		// Claims are never removed, so this is not the job's directory any more.
		return 0, &fs.PathError{Op: "find", Path: e.view.Epoch.claimName(), Err: fs.ErrNotExist}
	}
	e.view.Requests, e.view.Leads = requestsAmong(names), e.view.Leads && latest == e.view.Epoch
	return latest, nil
}

func (e *Elector) renew() error {
	began := e.Now()
	e.beat++
	if err := WriteInPlace(e.Dir, e.view.Epoch.leaseName(), Lease{Beat: e.beat}.encode()); err != nil {
		return err
	}
	_, err := e.list()
	if err == nil && e.view.Leads {
		e.view.Until = began + e.Timing.Term()
		e.view.Renewals++
	}
	return err
}

// quit tells of the job's end only if no successor has come before that was in the journal,
// since the successor may go on without it.
func (e *Elector) quit(outcome Outcome) error {
	if _, err := e.list(); err != nil || !e.view.Leads {
		return err
	}
	outcome.Released = outcome.Released && e.Now() >= e.view.From
	e.beat++
	err := WriteInPlace(e.Dir, e.view.Epoch.leaseName(), Lease{Beat: e.beat, Outcome: outcome}.encode())
	e.view.Leads = err != nil
	return err
}

// watch follows the latest epoch, and takes the lead if its claim is this process's.
func (e *Elector) watch() error {
	latest, err := e.list()
	if err != nil {
		return err
	}
	// Before the first claim there is no lease file, which is silence too.
	if latest == e.view.Epoch {
		return e.readLease()
	}
	claim, err := readClaim(e.Dir, latest)
	if err != nil {
		return err
	}
	var from time.Duration
	own := e.Member != "" && claim.Member == e.Member
	if own && latest > 1 {
		// The claim is made, so this shows the last renewal that can have succeeded.
		if err := e.readLease(); err != nil {
			return err
		}
		if !e.view.Outcome.Released {
			from = e.since + e.Timing.Wait()
		}
	}
	e.view = View{Epoch: latest, Claim: claim, Leads: own, From: from, Renewals: e.view.Renewals, Requests: e.view.Requests}
	// Earlier coordinators renewed before this claim was made, so a wait from now covers them too.
	e.text, e.since, e.readAt = nil, e.Now(), e.Now()
	if own {
		return nil
	}
	return e.readLease()
}

func (e *Elector) readLease() error {
	began := e.Now()
	text, err := ReadFile(e.Dir, e.view.Epoch.leaseName())
	if err = ignoreAbsence(err); err != nil {
		return err
	}
	if bytes.Equal(text, e.text) {
		// A process that was stopped must not blame a coordinator that was stopped with it.
		e.view.Silent += min(began-e.readAt, e.Timing.Term())
	} else {
		if e.text != nil {
			e.view.Renewals++
		}
		e.text, e.since, e.view.Silent, e.view.Outcome = text, e.Now(), 0, decodeLease(text).Outcome
	}
	e.readAt = began
	return nil
}

func (e *Elector) vacant(intent Intent) bool {
	v := e.view
	return v.Epoch == 0 && intent.Found || intent.Stand && !v.Outcome.Ended && (v.Outcome.Released || v.Silent >= e.Timing.Silence())
}

// claim leaves it to watch to find out who has won, since a link may fail and yet be made.
func (e *Elector) claim() error {
	claim, err := e.Describe()
	if err != nil {
		return err
	}
	claim.Version, claim.Member = Version, e.Member
	text, _ := json.Marshal(claim)
	if err := Create(e.Dir, (e.view.Epoch + 1).claimName(), append(text, '\n')); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return e.watch()
}
