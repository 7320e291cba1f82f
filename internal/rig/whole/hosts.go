package whole

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/rig/simdisk"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/internal/testlauncher"
)

const (
	lease = simulator.Lease
	// harmless is how long an agent and the launcher may be out of touch at no cost.
	harmless = lease * 7 / 10
)

// span returns a time whose logarithm is evenly spread.
func (j *job) span(low, high time.Duration) time.Duration {
	return time.Duration(float64(low) * math.Pow(float64(high)/float64(low), j.Float64()))
}

func (j *job) add(f simulator.Fault) { j.config.Faults = append(j.config.Faults, f) }

// jobOnHosts spares the launcher's host, so that any other may be lost.
func (t *trial) jobOnHosts() *job {
	hosts := 2 + t.IntN(2)
	ranks := hosts + t.IntN(2)
	j := &job{trial: t, faults: make([]simdisk.Faults, ranks+1), config: simulator.Config{
		Seed: t.Uint64(), Ranks: ranks, Hosts: hosts, Eager: t.chance(0.1), Spared: []int{0}, RandomCrashes: t.IntN(2), Span: 100,
		Detector: t.program.pickDetector(t.dice), ByNode: t.chance(0.5),
	}}
	if t.chance(0.15) {
		j.addOutages()
	} else {
		j.addHostFaults(1 + t.IntN(hosts-1))
	}
	return j
}

// addOutages cuts one host off from the others several times, each too briefly to count,
// and perhaps for good at the end.
func (j *job) addOutages() {
	f := simulator.Fault{Kind: simulator.Partition, Host: j.IntN(j.config.Hosts), At: j.span(100*time.Microsecond, time.Second), For: j.span(lease/3, lease*3/4)}
	up := j.span(200*time.Millisecond, lease/4)
	for range j.IntN(6) {
		j.add(f)
		f.At += f.For + up
	}
	if f.For = simulator.Forever; j.chance(0.5) {
		j.add(f)
	}
}

// addHostFaults adds faults that the job must survive. Several fall on one host, close
// together, since that is where leases go wrong.
func (j *job) addHostFaults(host int) {
	c := &j.config
	at := j.span(100*time.Microsecond, time.Second)
	mayLose := host != 0 && host != c.HostOf(c.Spared[0])
	early, stalledUntil := j.chance(0.1), time.Duration(0)
	for range 1 + j.IntN(4) {
		f := simulator.Fault{Host: host, At: at, Early: early, For: j.span(time.Second, harmless)}
		switch kind := j.IntN(10); {
		case kind == 0 && at >= stalledUntil:
			f.Kind, f.For = simulator.LauncherStall, j.span(time.Second, 4*lease)
			if stalledUntil = at + f.For + time.Second; f.For > harmless || j.chance(0.5) {
				j.signal(f.At, early, syscall.SIGTSTP)
				j.signal(f.At+f.For, early, syscall.SIGCONT)
			}
		case kind <= 1:
			f.Kind, f.Signal = simulator.LauncherSignal, oneOf(j.dice, syscall.SIGQUIT, syscall.SIGUSR1, syscall.SIGCONT)
		case kind == 2:
			f.Kind = oneOf(j.dice, simulator.Leftover, simulator.CaughtSigterm)
		case !mayLose:
			continue
		case kind == 3:
			f.Kind, f.For = oneOf(j.dice, simulator.PowerLoss, simulator.ClosedConnection, simulator.HostSigterm), simulator.Forever
		default:
			f.Kind = oneOf(j.dice, simulator.AgentStall, simulator.AgentStall, simulator.Isolation)
			f.For = oneOf(j.dice, f.For, j.span(harmless, 2*lease), simulator.Forever)
		}
		j.add(f)
		if f.For == simulator.Forever {
			f.For = lease
		}
		at += oneOf(j.dice, 0, j.span(time.Millisecond, f.For), f.For+j.span(time.Millisecond, time.Second))
	}
}

// addCancellation has the user or a batch scheduler end the job.
func (j *job) addCancellation() {
	c := &j.config
	at, early := j.span(10*time.Microsecond, 3*time.Second), j.chance(0.2)
	for _, kind := range []simulator.FaultKind{simulator.CaughtSigterm, simulator.Leftover} {
		if j.chance(0.5) {
			j.add(simulator.Fault{Kind: kind, Host: j.IntN(c.Hosts), Early: true})
		}
	}
	switch j.IntN(6) {
	case 0:
		c.TimeLimit = at
	case 1:
		for host := range c.Hosts {
			j.add(simulator.Fault{Kind: simulator.HostSigterm, Host: host, At: at + j.span(time.Microsecond, 500*time.Millisecond), Early: early})
		}
	default:
		j.signal(at, early, oneOf(j.dice, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGKILL))
		if j.chance(0.2) {
			j.signal(at+j.span(time.Millisecond, 2*time.Second), early, syscall.SIGINT)
		}
	}
}

func (j *job) signal(at time.Duration, early bool, signal syscall.Signal) {
	j.add(simulator.Fault{Kind: simulator.LauncherSignal, At: at, Early: early, Signal: signal})
}

func (j *job) faultsOf(kinds ...simulator.FaultKind) []simulator.Fault {
	return slices.DeleteFunc(slices.Clone(j.config.Faults), func(f simulator.Fault) bool { return !slices.Contains(kinds, f.Kind) })
}

// requests returns the signals that ask the launcher to end the job.
func (j *job) requests() []simulator.Fault {
	return slices.DeleteFunc(j.faultsOf(simulator.LauncherSignal), func(f simulator.Fault) bool {
		return !slices.Contains([]syscall.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP}, f.Signal)
	})
}

// mayLose reports whether the faults are enough to cost a host.
func (j *job) mayLose(host int) bool {
	var apart time.Duration
	for _, f := range j.faultsOf(simulator.Isolation, simulator.ClosedConnection, simulator.PowerLoss, simulator.AgentStall, simulator.LauncherStall) {
		if f.Host == host && f.Kind != simulator.LauncherStall || f.Kind == simulator.LauncherStall && !j.suspends(f) {
			apart += min(f.For, lease)
		}
	}
	return apart > harmless
}

// suspends reports whether a stall of the launcher is part of an undisturbed Ctrl-Z.
func (j *job) suspends(stall simulator.Fault) bool {
	var signals []syscall.Signal
	for _, f := range j.faultsOf(simulator.LauncherSignal) {
		if f.At == stall.At && (f.Signal == syscall.SIGTSTP || f.Signal == syscall.SIGCONT) {
			signals = append(signals, f.Signal)
		}
	}
	return slices.Equal(signals, []syscall.Signal{syscall.SIGTSTP})
}

// mayFence reports whether some host is cut off for long enough to break a link.
func (j *job) mayFence() bool {
	return slices.ContainsFunc(j.faultsOf(simulator.Partition, simulator.Isolation), func(f simulator.Fault) bool {
		return f.Kind == simulator.Partition && f.For >= lease || j.mayLose(f.Host)
	})
}

// decisions are what the coordinator has done so far.
type decisions struct {
	// Each of these times is zero until the thing has happened.
	joinedAt, termAt, concludedAt time.Duration
	returned, lostHost, suspended bool
	crashed                       []int
}

// observe holds each of the coordinator's decisions against the faults that there were.
func (j *job) observe(now time.Duration, effect coordinator.Effect) {
	switch l := &j.decisions; e := effect.(type) {
	case coordinator.Entered:
		if l.returned = e.Stage == coordinator.Returned; e.Stage == coordinator.Joined {
			l.joinedAt = now
		}
	case coordinator.Died:
		if e.Crash {
			l.crashed = append(l.crashed, e.Rank)
		}
		j.countIf("a rank ends with a host that got SIGTERM", strings.Contains(e.Cause, "SIGTERM"))
	case coordinator.Disconnect:
		if l.lostHost = true; !j.mayLose(e.Host) {
			j.blame(fmt.Errorf("host %d was lost without need", e.Host))
		}
		j.reached["a host is lost"]++
	case coordinator.Send:
		j.observeOrder(now, e.Order)
	case coordinator.Abandoned:
		j.reached["the launcher gives up waiting for a host"]++
	case coordinator.Concluded:
		l.concludedAt = now
	}
}

func (j *job) observeOrder(now time.Duration, order coordinator.Order) {
	switch l := &j.decisions; {
	case order.Fence != nil:
		if j.reached["a rank is fenced for a silent link"]++; !j.mayFence() {
			j.blame(fmt.Errorf("ranks %v were fenced without need", order.Fence))
		}
	case order.Suspend:
		l.suspended = true
		j.reached["the job is suspended"]++
	case order.Stop == syscall.SIGTERM:
		l.termAt = now
	case order.Stop == syscall.SIGKILL && l.termAt != 0:
		j.reached["a grace runs out"]++
		if now < l.termAt+simulator.Grace && len(j.requests()) < 2 && len(j.faultsOf(simulator.HostSigterm)) == 0 {
			j.blame(fmt.Errorf("SIGKILL came %v after SIGTERM, before the grace was over", now-l.termAt))
		}
	}
}

// checkCancellation checks that a request to end took effect in time.
func (j *job) checkCancellation(failure *coordinator.Failure) error {
	// A dump, the longest grace and the wait for silent hosts take less than this.
	const patience = simulator.TermGrace + 2*time.Second
	requests, l := j.requests(), j.decisions
	if len(requests) == 0 || l.concludedAt == 0 || len(j.faultsOf(simulator.LauncherStall)) > 0 {
		return nil
	}
	at := requests[0].At
	if !requests[0].Early {
		at += l.joinedAt
	}
	switch came := at < l.concludedAt && (requests[0].Early || l.joinedAt != 0); {
	case came && failure == nil:
		return errors.New("the job ignored a signal, and ended with status 0")
	case came && l.concludedAt > at+patience:
		return fmt.Errorf("the job took %v to end on a signal", l.concludedAt-at)
	}
	return nil
}

// excuses reports whether the faults of hosts and the signals account for a job's failure.
func (j *job) excuses(failure *coordinator.Failure, err error) bool {
	if failure == nil {
		return false
	}
	signal := syscall.Signal(failure.Status - coordinator.StatusSignal)
	switch {
	case errors.Is(err, testlauncher.ErrNoSurvivor):
		// The spared rank dies only with its host, or by fencing.
		return j.mayFence() || j.decisions.lostHost || j.sigtermReachedAllHosts()
	case strings.Contains(failure.Message, "cannot connect"):
		return j.mayFence()
	case failure.Rank != nil:
		return false
	case failure.Status == coordinator.StatusTimeout:
		return j.config.TimeLimit != 0 && j.decisions.concludedAt >= j.config.TimeLimit
	}
	return slices.ContainsFunc(j.requests(), func(f simulator.Fault) bool { return f.Signal == signal }) ||
		signal == syscall.SIGTERM && j.sigtermReachedAllHosts()
}

// sigtermReachedAllHosts leaves out the hosts whose ranks have all ended.
func (j *job) sigtermReachedAllHosts() bool {
	sigterms, c := j.faultsOf(simulator.HostSigterm), j.config
	for rank := range c.Ranks {
		onItsHost := func(f simulator.Fault) bool { return f.Host == c.HostOf(rank) }
		if !j.decisions.returned && !slices.Contains(j.decisions.crashed, rank) && !slices.ContainsFunc(sigterms, onItsHost) {
			return false
		}
	}
	return len(sigterms) > 0
}

func (j *job) countIf(situation string, reached bool) {
	if reached {
		j.reached[situation]++
	}
}
