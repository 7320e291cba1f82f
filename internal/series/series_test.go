package series

import (
	"reflect"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
)

const expiry = 13 * time.Second

// A story plays the driver. Each of its steps names the effects that it must have, other than Log.
type story struct {
	t         *testing.T
	series    *Series
	now, wake time.Duration
}

func newStory(t *testing.T, config Config) *story {
	config.Expiry, config.DrainLimit, config.SaveLimit = expiry, 5*time.Second, 8*time.Second
	return &story{t: t, series: New(config, 0), wake: coordinator.Never}
}

// running is a job whose first launch runs on hosts 1 and 2, and whose coordinator is on host 1.
func running(t *testing.T, kind Kind, respawnLimit int) *story {
	s := newStory(t, Config{Founders: 2, FoundersBy: time.Minute, RespawnLimit: respawnLimit})
	s.on(founder(1))
	s.on(founder(2), start(1, First, 1, 2))
	s.on(Running{1, kind})
	return s
}

func founder(id HostID) Offered { return Offered{Host: id, Slots: 1, Founder: int(id), Own: id == 1} }

func newcomer(id HostID) Offered { return Offered{Host: id, Slots: 1} }

func start(id LaunchID, reason Reason, hosts ...HostID) Start {
	s := Start{Launch: id, Reason: reason, Respawn: reason == Respawn}
	for _, h := range hosts {
		s.Shares = append(s.Shares, Share{h, []int{0}})
	}
	return s
}

func added(id LaunchID, reason Reason, host HostID) Start {
	s := start(id, reason, host)
	s.Added = true
	return s
}

func lost(id LaunchID, loss coordinator.Loss) Ended {
	return Ended{Launch: id, Failed: true, Loss: loss}
}

func (s *story) on(event Event, want ...Effect) {
	s.t.Helper()
	var got []Effect
	got, s.wake = s.series.Handle(s.now, event)
	got = slices.DeleteFunc(got, func(e Effect) bool { _, isLog := e.(Log); return isLog })
	if len(got)+len(want) > 0 && !reflect.DeepEqual(got, want) {
		s.t.Fatalf("at %v, %#v gives %#v, want %#v", s.now, event, got, want)
	}
}

// wakesAt requires that the series has asked for just this time.
func (s *story) wakesAt(at time.Duration, want ...Effect) {
	s.t.Helper()
	if s.wake != at {
		s.t.Fatalf("it asks to be woken at %v, want %v", s.wake, at)
	}
	s.now = at
	s.on(nil, want...)
}

func TestTheFirstLaunchWaitsForItsHostsOnlySoLong(t *testing.T) {
	s := newStory(t, Config{Founders: 3, FoundersBy: time.Minute})
	s.on(newcomer(7))
	s.on(founder(2))
	s.on(founder(1))
	s.wakesAt(time.Minute, start(1, First, 1, 2, 7))
}

func TestASuccessorWaitsForOldLeasesAndNotForFounders(t *testing.T) {
	// The record of the first launch may have been lost with its coordinator.
	for launches := range 2 {
		s := newStory(t, Config{From: 6 * time.Second, Launches: launches, Founders: 2, FoundersBy: time.Minute})
		s.on(founder(2))
		s.wakesAt(6*time.Second, start(LaunchID(launches+1), Takeover, 2))
	}
}

func TestABugEndsTheJob(t *testing.T) {
	running(t, Saving, 3).on(Ended{Launch: 1, Failed: true}, Finish{Launch: 1})
}

func TestALostHostCostsNoRespawn(t *testing.T) {
	s := running(t, Fixed, 1)
	s.on(Disconnected{2})
	s.on(lost(1, coordinator.LostHost), start(2, HostLost, 1))
	s.on(lost(2, coordinator.LostRank), start(3, Respawn, 1))
	s.on(lost(3, coordinator.LostRank), Finish{Launch: 3})
}

func TestJoinsCloseTogetherCostOneRestart(t *testing.T) {
	s := running(t, Saving, 0)
	s.on(newcomer(3))
	s.now = time.Second
	s.on(newcomer(4))
	s.wakesAt(time.Second+joinPause, AskToSave{1})
	s.on(Ended{Launch: 1, Failed: true, Saved: true}, start(2, Join, 1, 2, 3, 4))
}

func TestANewcomerIsASpareForAProgramThatCannotGrow(t *testing.T) {
	s := running(t, Fixed, 0)
	s.now = time.Minute
	if s.on(newcomer(3)); s.series.Role(3) != RoleSpare || s.series.Role(2) != RoleRunning {
		t.Errorf("the roles are %s and %s", s.series.Role(3), s.series.Role(2))
	}
}

func TestAFarmOutlivesItsFirstLaunch(t *testing.T) {
	s := running(t, Elastic, 0)
	s.on(newcomer(3), added(2, Join, 3))
	s.on(newcomer(4), added(3, Join, 4))
	s.on(lost(1, coordinator.LostRank))
	s.on(Ended{Launch: 2}, Cancel{3})
	s.on(Ended{Launch: 3, Failed: true, Cancelled: true}, Finish{Launch: 2})
}

func TestAFarmReplacesCrashedRanksUpToTheLimit(t *testing.T) {
	s := running(t, Elastic, 1)
	s.on(Crashed{Host: 2})
	s.wakesAt(crashPause, added(2, Respawn, 2))
	s.on(Crashed{Host: 2})
	s.wakesAt(2 * crashPause)
}

func TestAFarmsHostEndsItsTasksBeforeItLeaves(t *testing.T) {
	s := running(t, Elastic, 0)
	s.on(Leaving{2}, Drain{2})
	s.on(Drained{2}, Terminate{2})

	s = running(t, Elastic, 0)
	s.on(Leaving{2}, Drain{2})
	s.wakesAt(5*time.Second, Terminate{2})
}

func TestACoordinatorThatLeavesHasTheWorkSavedAndResigns(t *testing.T) {
	s := running(t, Saving, 0)
	s.on(Leaving{1}, AskToSave{1})
	s.on(Ended{Launch: 1, Failed: true, Saved: true}, Resign{})
}

func TestAHostThatCannotStartEndsOnlyAFirstLaunch(t *testing.T) {
	running(t, Fixed, 0).on(Ended{Launch: 1, Failed: true, Suspects: []HostID{2}}, Finish{Launch: 1})

	s := running(t, Fixed, 0)
	s.on(lost(1, coordinator.LostHost), start(2, HostLost, 1, 2))
	s.on(Ended{Launch: 2, Failed: true, Suspects: []HostID{1, 2}, Cause: "no route"}, Dismiss{2, "no route"}, start(3, HostLost, 1))
	s.on(Ended{Launch: 3, Failed: true, Suspects: []HostID{1}}, Finish{Launch: 3})
}

func TestAHostThatLeavesDuringTheStartDoesNotEndTheJob(t *testing.T) {
	s := running(t, Fixed, 0)
	s.on(Leaving{2}, Terminate{2})
	s.on(Ended{Launch: 1, Failed: true, Suspects: []HostID{2}}, start(2, HostLost, 1))
}

func TestNothingFollowsAnAbandonedLaunchUntilItsLeasesHaveRunOut(t *testing.T) {
	for loss, want := range map[coordinator.Loss]Effect{coordinator.LostHost: start(2, HostLost, 1, 2), coordinator.NoLoss: Finish{Launch: 1}} {
		s := running(t, Fixed, 0)
		s.on(Ended{Launch: 1, Failed: true, Loss: loss, Abandoned: true})
		s.wakesAt(expiry, want)
	}
}

func TestAStopHidesAFailureThatWouldNotHaveEndedTheJob(t *testing.T) {
	const term = syscall.SIGTERM
	for _, c := range []struct {
		ended Ended
		want  Finish
	}{
		{Ended{Launch: 1, Failed: true}, Finish{Launch: 1}},
		{Ended{Launch: 1, Failed: true, Cancelled: true}, Finish{Signal: term}},
		{Ended{Launch: 1, Failed: true, Suspects: []HostID{2}}, Finish{Signal: term}},
		{lost(1, coordinator.LostHost), Finish{Signal: term}},
	} {
		s := running(t, Fixed, 0)
		s.on(Stopped{term}, Signal{1, term})
		s.on(c.ended, c.want)
	}
}

func TestABrokenJournalLeavesTheJobToAnotherHost(t *testing.T) {
	s := running(t, Elastic, 0)
	s.on(Broken{}, Cancel{1}, Drain{1}, Drain{2})
	s.on(Ended{Launch: 1, Failed: true, Cancelled: true}, Resign{})
}
