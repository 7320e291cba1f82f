// Package whole makes random programs that nest every public call, as users write them,
// and judges each by its final answer: that must be the answer of one rank that never
// crashes. Package programs judges the calls one by one instead.
//
// A program is a tree of nodes. Each takes a number that all ranks have in common, and
// returns another, which depends on what the node's calls gave but not on how many ranks
// there are. So whatever goes wrong anywhere shows at the end.
package whole

import (
	"fmt"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// A Program is the same under the simulator and on real processes.
type Program struct {
	seed uint64
	// startOver puts the body in the loop that starts over after a crash. Without that it
	// holds only calls that recover by themselves, none of which may return a crash.
	startOver bool
	// onHosts has every job run on several hosts, and meet their faults or be cancelled.
	onHosts bool
	// detector, if set, is that of every job. Otherwise each picks one that survives crashes.
	detector control.Detector
	body     []node
}

type kind string

const (
	// These hold other nodes. A span sends before its body and receives after it. A retry
	// is a loop that starts its body over, and a checkpoint runs its body in each step.
	loop        kind = "loop"
	span        kind = "span"
	retry       kind = "retry"
	checkpoints kind = "checkpoint.Run"
	// A keyed program's body has stages, and other nodes between them.
	keyedRun kind = "keyed.Run"
	// A split runs its body in groups, and teams in teams. The other two have messages in
	// overlapping groups, or an allreduce, under way during it.
	split   kind = "Split"
	teams   kind = "Teams"
	overlap kind = "overlap"
	request kind = "StartAllreduce"

	// These end in no agreement, so some ranks go on while others still receive.
	ring   kind = "ring"
	star   kind = "star"
	gather kind = "Gather"
	nap    kind = "nap"

	phase         kind = "phase"
	handlers      kind = "Handlers"
	barrier       kind = "Barrier"
	broadcast     kind = "Broadcast"
	reduce        kind = "Reduce"
	allreduce     kind = "Allreduce"
	each          kind = "AllreduceEach"
	allgather     kind = "Allgather"
	scatter       kind = "Scatter"
	alltoall      kind = "Alltoall"
	scan          kind = "Scan"
	exscan        kind = "Exscan"
	reduceScatter kind = "ReduceScatter"

	poolRun    kind = "pool.Run"
	poolSearch kind = "pool.Search"
	poolMap    kind = "pool.Map"
	untilDue   kind = "checkpoint.Run with Due"

	// These are the stages of a keyed program. Once holds other nodes, and until holds a loop's
	// stages, whose results say how many rounds there are.
	declare    kind = "a new map"
	numbers    kind = "Range"
	lines      kind = "Lines"
	visit      kind = "Visit"
	deleteFunc kind = "DeleteFunc"
	length     kind = "Len"
	reduceMap  kind = "keyed.Reduce"
	save       kind = "Save"
	once       kind = "Once"
	until      kind = "until"
)

func (k kind) isPool() bool   { return k == poolRun || k == poolSearch || k == poolMap }
func (k kind) recovers() bool { return k.isPool() || k.restores() }
func (k kind) restores() bool { return k == checkpoints || k == untilDue || k == keyedRun }

// A pace says when a checkpoint saves.
type pace int

const (
	byCount pace = iota
	byInterval
	onDemand
)

type node struct {
	kind kind
	// id differs from node to node, and choice picks among the ways to do a node.
	id, choice uint64
	// count is how many rounds, steps, tasks or pieces there are.
	count int
	// stored gives a checkpoint a Dir, and a map a Log.
	stored bool
	pace   pace
	// sparse has a checkpoint leave some blocks unchanged in each step.
	sparse bool
	// length is the least that a nap lasts.
	length time.Duration
	body   []node
	// finale follows a checkpoint's last step, inside its function.
	finale []node
}

// pick returns the node's answer, below n, to a question.
func (n *node) pick(question string, limit int) int {
	return int(mixText(n.choice, question) % uint64(limit))
}

func (n *node) has(feature string) bool { return n.pick(feature, 2) == 1 }

// mix is a hash of two numbers, by the finaliser of SplitMix64.
func mix(a, b uint64) uint64 {
	x := a*0x9e3779b97f4a7c15 + b + 1
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

func mixText(h uint64, text string) uint64 {
	for _, c := range []byte(text) {
		h = mix(h, uint64(c))
	}
	return h
}

func contains(nodes []node, match func(*node) bool) bool {
	for i := range nodes {
		if n := &nodes[i]; match(n) || contains(n.body, match) || contains(n.finale, match) {
			return true
		}
	}
	return false
}

// Stores reports whether the program keeps saves or logs.
func (p Program) Stores() bool { return contains(p.body, func(n *node) bool { return n.stored }) }

func (p Program) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d, starts over: %t\n", p.seed, p.startOver)
	var show func([]node, string)
	show = func(nodes []node, indent string) {
		for _, n := range nodes {
			fmt.Fprintf(&b, "%s%s: node %d, count %d, stored %t, foreign %t\n", indent, n.kind, n.id, n.count, n.stored, n.isForeign())
			show(n.body, indent+"  ")
			show(n.finale, indent+"  finally ")
		}
	}
	show(p.body, "  ")
	return b.String()
}
