package jobdir

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

var timing = Timing{Lease: 10 * time.Second, Expiry: 13 * time.Second}

// An election is some processes on one directory and one clock.
type election struct {
	t   *testing.T
	dir OS
	now time.Duration
}

func newElection(t *testing.T) *election { return &election{t: t, dir: OS(t.TempDir())} }

func (e *election) elector(name string) *Elector {
	return &Elector{
		Dir: e.dir, Timing: timing, Member: name, Now: func() time.Duration { return e.now },
		Describe: func() (Claim, error) { return Claim{Host: name}, nil },
	}
}

func (e *election) poll(who *Elector, intent Intent) View {
	e.t.Helper()
	view, err := who.Poll(intent)
	must(e.t, err)
	return view
}

func (e *election) found() *Elector {
	first := e.elector("first")
	e.poll(first, Intent{Found: true})
	return first
}

// stand polls at intervals until the process leads.
func (e *election) stand(who *Elector) View {
	e.t.Helper()
	for range 100 {
		if view := e.poll(who, Intent{Stand: true}); view.Leads {
			return view
		}
		e.now += timing.Interval()
	}
	e.t.Fatalf("%s never leads", who.Member)
	return View{}
}

// linkHook replaces the Link of a directory.
type linkHook struct {
	FS
	link func(from, to string) error
}

func (h linkHook) Link(from, to string) error { return h.link(from, to) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestACoordinatorThatRenewsIsLeftAlone(t *testing.T) {
	e := newElection(t)
	first, other := e.found(), e.elector("other")
	for ; e.now < 5*timing.Lease; e.now += timing.Interval() {
		if view := e.poll(first, Intent{}); !view.Leads || view.From != 0 || view.Until != e.now+timing.Term() {
			t.Fatalf("at %v the coordinator sees %+v", e.now, view)
		}
		if view := e.poll(other, Intent{Stand: true}); view.Leads || view.Claim.Host != "first" {
			t.Fatalf("at %v the other sees %+v", e.now, view)
		}
	}
}

func TestASuccessorWaitsOutTheLastRenewal(t *testing.T) {
	e := newElection(t)
	first := e.found()
	if view := e.stand(e.elector("second")); view.Epoch != 2 || e.now < timing.Silence() || view.From != timing.Wait() {
		t.Errorf("at %v the successor sees %+v", e.now, view)
	}
	if view := e.poll(first, Intent{}); view.Leads || view.Claim.Host != "second" {
		t.Errorf("the first coordinator wakes up and sees %+v", view)
	}
}

func TestARenewalJustBeforeTheClaimCounts(t *testing.T) {
	e := newElection(t)
	first, second := e.found(), e.elector("second")
	second.Dir = linkHook{e.dir, func(from, to string) error {
		e.poll(first, Intent{})
		return e.dir.Link(from, to)
	}}
	if view := e.stand(second); view.From != e.now+timing.Wait() {
		t.Errorf("at %v the successor sees %+v", e.now, view)
	}
}

func TestALinkThatReportsFailureMayHaveWon(t *testing.T) {
	for _, lie := range []error{fs.ErrExist, syscall.EIO} {
		e := newElection(t)
		first := e.elector("first")
		first.Dir = linkHook{e.dir, func(from, to string) error { return errors.Join(e.dir.Link(from, to), lie) }}
		if view := e.poll(first, Intent{Found: true}); !view.Leads {
			t.Errorf("after %v it sees %+v", lie, view)
		}
	}
}

func TestOfTwoClaimsOneWins(t *testing.T) {
	e := newElection(t)
	slow := e.elector("slow")
	slow.Dir = linkHook{e.dir, func(from, to string) error {
		e.found()
		return e.dir.Link(from, to)
	}}
	if view := e.poll(slow, Intent{Found: true}); view.Leads || view.Claim.Host != "first" {
		t.Errorf("the loser sees %+v", view)
	}
}

func TestAJobGoesOnWithoutItsFounder(t *testing.T) {
	e := newElection(t)
	if view := e.stand(e.elector("other")); view.Epoch != 1 || e.now < timing.Silence() {
		t.Errorf("at %v it sees %+v", e.now, view)
	}
}

func TestAReleaseSparesTheWaitOnlyOnceItIsTrue(t *testing.T) {
	for _, waited := range []bool{false, true} {
		e := newElection(t)
		e.found()
		second := e.elector("second")
		if view := e.stand(second); waited {
			e.now = view.From
		}
		e.poll(second, Intent{Quit: 2, Outcome: Outcome{Released: true}})
		if view := e.stand(e.elector("third")); (view.From <= e.now) != waited {
			t.Errorf("waited %t: at %v the third sees %+v", waited, e.now, view)
		}
	}
}

func TestTheEndIsAnnouncedOnlyWithoutASuccessor(t *testing.T) {
	for _, succeeded := range []bool{false, true} {
		e := newElection(t)
		first := e.found()
		if succeeded {
			e.stand(e.elector("second"))
		}
		e.poll(first, Intent{Quit: 1, Outcome: Outcome{Ended: true, Released: true, Status: 3}})
		text, err := ReadFile(e.dir, "lease-1")
		if must(t, err); decodeLease(text).Ended == succeeded {
			t.Errorf("with a successor %t, the lease is %s", succeeded, text)
		}
	}
}

func TestAnEmptiedDirectoryIsNotClaimedAnew(t *testing.T) {
	e := newElection(t)
	first := e.found()
	must(t, os.Remove(e.dir.path("epoch-1")))
	if _, err := first.Poll(Intent{Found: true, Stand: true}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("got %v", err)
	}
}

func TestALongTroubleFitsTheLeaseFile(t *testing.T) {
	text := Lease{Outcome: Outcome{Trouble: strings.Repeat("é<", 1000)}}.encode()
	if len(text) != leaseBytes || !strings.HasPrefix(decodeLease(text).Trouble, "é<") {
		t.Errorf("%d bytes: %s", len(text), text)
	}
}
