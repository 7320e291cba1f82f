package coordinator

import (
	"testing"
	"time"
)

const second = time.Second

func TestAStallDoesNotLengthenTheLimitOfRunningRanks(t *testing.T) {
	lease := AgentLease{Length: 10 * second}
	// The agent has slept through 7 of these 8 seconds.
	if got := lease.Limit(Ping{Watched: second, Uptime: 8 * second}, second/2); got != 3*second {
		t.Errorf("running ranks get %v, want the 2s that are left and two ticks", got)
	}
	if got := lease.Limit(Ping{Watched: second, Uptime: 60 * second}, second/2); got != 9*second {
		t.Errorf("stopped ranks get %v, want the 9s that the agent has yet to watch", got)
	}
}

func TestAfterCtrlZRanksWaitForAFreshRenewal(t *testing.T) {
	lease, now := AgentLease{Length: 10 * second, Suspended: true}, Ping{Watched: time.Hour, Uptime: time.Hour}
	lease.Continue(now)
	if lease.Renew(Ping{Watched: time.Hour - 9*second, Uptime: time.Hour - 9*second}); !lease.MustStop(now) {
		t.Error("an answer from the suspension lets the ranks run")
	}
	if lease.Renew(now); lease.MustStop(now) || lease.Limit(now, second) != lease.Length {
		t.Errorf("a fresh answer gives no whole lease: %+v", lease)
	}
	local := AgentLease{Suspended: true}
	if local.Continue(now); local.MustStop(now) {
		t.Error("the launcher's own host waits for a lease")
	}
}
