package series

import (
	"errors"
	"io/fs"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
)

const lease = 10 * time.Second

var following, leading = jobdir.View{Epoch: 2}, jobdir.View{Epoch: 2, Leads: true}

func memberThatSees(view jobdir.View) *Member {
	m := NewMember(jobdir.Timing{Lease: lease, Expiry: expiry}, "group", false, 0)
	m.Polled(0, view, nil)
	return m
}

func wantPlan(t *testing.T, got, want Plan) {
	t.Helper()
	if got != want {
		t.Errorf("the plan is %+v, want %+v", got, want)
	}
}

func TestAMemberWithoutTheDirectoryEndsItsAgentsAndWaits(t *testing.T) {
	m := memberThatSees(following)
	wantPlan(t, m.Plan(lease, true), Plan{Follow: 2})
	wantPlan(t, m.Plan(lease+1, true), Plan{})
	m.Polled(2*lease, following, nil)
	wantPlan(t, m.Plan(2*lease, false), Plan{Follow: 2})
}

func TestACoordinatorWithoutTheDirectoryGivesUpItsEpochForGood(t *testing.T) {
	m := memberThatSees(leading)
	wantPlan(t, m.Plan(lease, true), Plan{Follow: 2, Lead: true})
	wantPlan(t, m.Plan(lease+1, true), Plan{})
	m.Polled(2*lease, leading, nil)
	wantPlan(t, m.Plan(2*lease, false), Plan{})
	if intent := m.Intent(); intent != (jobdir.Intent{Stand: true, Quit: 2}) {
		t.Errorf("the intent is %+v", intent)
	}
}

func TestAMemberWaitsLessForADirectoryThatIsGone(t *testing.T) {
	for err, patience := range map[error]time.Duration{syscall.EIO: patienceLeases * lease, fs.ErrNotExist: goneLeases * lease} {
		m := memberThatSees(following)
		m.Polled(1, following, err)
		wantPlan(t, m.Plan(patience, false), Plan{})
		if plan := m.Plan(patience+1, false); !plan.Exit || !errors.Is(plan.Cause, err) {
			t.Errorf("after %v the plan is %+v", err, plan)
		}
	}
}

func TestAMemberThatIsAskedToLeaveStaysForItsAgents(t *testing.T) {
	m := memberThatSees(jobdir.View{Epoch: 2, Requests: []jobdir.Request{{Leave: "another group"}}})
	wantPlan(t, m.Plan(0, false), Plan{Follow: 2})
	m.Polled(0, jobdir.View{Epoch: 2, Requests: []jobdir.Request{{Leave: "group"}}}, nil)
	wantPlan(t, m.Plan(0, true), Plan{Follow: 2, Leaving: true})
	wantPlan(t, m.Plan(0, false), Plan{Exit: true})
	if m.Intent().Stand {
		t.Error("it would still take over")
	}
}

func TestACoordinatorExitsOnlyOnceTheDirectoryKnowsOfTheEnd(t *testing.T) {
	m, end := memberThatSees(leading), jobdir.Outcome{Ended: true}
	m.Quit(end)
	wantPlan(t, m.Plan(0, false), Plan{})
	m.Polled(0, jobdir.View{Epoch: 2, Outcome: end}, nil)
	wantPlan(t, m.Plan(0, false), Plan{Exit: true})
}
