package modelcheck

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
)

// MaxRanks is the size of the largest job that a seed picks.
const MaxRanks = 144

// random is SplitMix64, so that a seed means the same in every Go release.
type random uint64

func (r *random) next() uint64 {
	*r += 0x9e3779b97f4a7c15
	z := uint64(*r)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

func (r *random) below(n int) int {
	high, _ := bits.Mul64(r.next(), uint64(n))
	return int(high)
}

func (r *random) between(low, high int) int { return low + r.below(high-low+1) }

// odds of n mean once in n times. Zero means never.
type odds int

func (r *random) hits(o odds) bool { return o > 0 && r.below(int(o)) == 0 }

func (r *random) oneOf(choices ...odds) odds { return choices[r.below(len(choices))] }

// usualDetectors gives the two that meet crashes most of the runs.
var usualDetectors = append(slices.Repeat([]model.Detector{model.FaultTolerant, model.Tree}, 5), model.FailureSensitive)

// A plan is the job that a seed describes, and the faults that it meets.
type plan struct {
	size     int
	detector model.Detector
	hosts    model.Hosts
	// calls is the program. A rank strays from it with the odds below.
	calls                         []model.Call
	receives, strays, returnEarly odds
	// messages bounds the basic messages of each phase, and an active rank rests
	// with the odds of rests.
	messages int
	rests    odds

	crashes int
	// A rank dies before it sends a packet, after it announces, after it sends a
	// verdict down the tree or a second report up, or between two events. With the
	// odds of burst another dies at the same moment.
	dieSending                                           [model.PacketKinds]odds
	dieAnnouncing, dieRelaying, dieReporting, die, burst odds
	// loss applies to each packet of a dead rank, and to the message that a
	// receive awaits while a crash is not agreed.
	loss odds
	// singly is the odds that a report names one crash, not all that are due.
	singly                odds
	closesLinks, marshals bool
	// straggles is the odds that a packet or a crash report joins the laggard's queue.
	straggles odds
	// turn is the odds that the bias changes before an event.
	turn odds
}

func (p *plan) String() string {
	return fmt.Sprintf("%d ranks on hosts %v, %v, program %v, at most %d crashes", p.size, p.hosts, p.detector, p.calls, p.crashes)
}

// drawSize favours small jobs, in which rare orders of events are likeliest.
func drawSize(r *random) int {
	switch n := r.below(1000); {
	case n < 5:
		return 1
	case n < 880:
		return r.between(2, 5)
	case n < 980:
		return r.between(6, 10)
	case n < 997:
		return r.between(11, 32)
	default:
		return r.between(33, MaxRanks)
	}
}

// drawHosts puts the ranks of half the jobs on several hosts, in any order.
func drawHosts(r *random, size int) (hosts model.Hosts) {
	if r.hits(2) {
		count := r.between(2, max(size, 2))
		for range size {
			hosts = append(hosts, r.below(count))
		}
	}
	return hosts
}

func drawPlan(r *random, detectors []model.Detector) plan {
	size := drawSize(r)
	n := odds(size)
	p := plan{
		size: size, detector: detectors[r.below(len(detectors))], hosts: drawHosts(r, size),
		receives: r.oneOf(0, 0, 2, 2*n), strays: r.oneOf(0, 0, 0, 0, 0, 3*n), returnEarly: r.oneOf(0, 0, 0, 0, 0, 3*n),
		messages: r.below(3*size + 2), rests: r.oneOf(2, 2, 3, 5),
		dieAnnouncing: r.oneOf(0, 1, 2), dieRelaying: r.oneOf(0, 0, 0, 1, 2, n),
		dieReporting: r.oneOf(0, 1, 2), straggles: r.oneOf(0, 2, 4),
		die: r.oneOf(0, 3*n, 10*n, 30*n), burst: r.oneOf(0, 0, 2, 4, 1),
		loss: r.oneOf(0, 2, 1), singly: r.oneOf(1, 2, n),
		closesLinks: r.hits(2), marshals: r.hits(8), turn: r.oneOf(0, 0, 4*n, 16*n),
	}
	if size > 10 {
		p.singly = n / 4 // or the reports alone would be size² events
	}
	for kind := range p.dieSending {
		p.dieSending[kind] = r.oneOf(0, 0, n, 4*n)
	}
	if p.detector != model.FailureSensitive {
		p.crashes = min(size-1, [...]int{0, 1, 1, 2, 2, r.below(size), r.below(size), size}[r.below(8)])
	}
	p.calls = make([]model.Call, r.between(1, 4))
	for i := range p.calls {
		if p.calls[i] = model.Phase; r.hits(2) {
			p.calls[i] = drawStep(r)
		}
	}
	return p
}

func drawStep(r *random) model.Call {
	return model.Call(r.between(int(model.Phase), int(model.Calls)-1))
}

// The queues of things that can happen next. The first are the kinds of packet.
const (
	reports = int(model.PacketKinds) + iota
	programs
	// laggard holds whatever would happen to one slow rank, and the stragglers.
	laggard
	queues
)

// A bias skews the scheduler. Weights up to 256 apart starve tokens in one
// run, and messages, verdicts or crash reports in another.
type bias struct {
	weights [queues]int
	slow    int
	// newest is the odds of taking a queue's latest entry, which lets it overtake.
	newest odds
}

func drawBias(r *random, size int) bias {
	w := bias{slow: r.below(2 * size), newest: r.oneOf(0, 0, 2, 1)}
	for i := range w.weights {
		w.weights[i] = 1 << (2 * r.below(5))
	}
	w.weights[laggard] = 1 << r.below(3)
	return w
}

// fair treats every queue alike, so that a run which does not end is stuck.
func fair() bias {
	w := bias{slow: -1}
	for i := range w.weights {
		w.weights[i] = 1
	}
	return w
}
