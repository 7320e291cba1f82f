package termdet_test

// The model checker puts the tree through random and exhaustive runs. These tests spell
// out one run for each rule. In the binomial tree, 1, 2 and 4 are below 0, and 3 is below 2.

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/termdet"
)

func binomial(node, size int) termdet.Detector { return termdet.NewTree(node, size, nil) }

func opening(wave uint64, view ...int) termdet.Token {
	return termdet.Token{Kind: termdet.Opening, Seq: wave, Crashed: view}
}

func white(wave uint64, sum int64, view ...int) termdet.Token {
	return termdet.Token{Kind: termdet.WhiteReport, Seq: wave, Count: []int64{sum}, Crashed: view}
}

func black(wave uint64, sum int64, view ...int) termdet.Token {
	t := white(wave, sum, view...)
	t.Kind = termdet.BlackReport
	return t
}

func (r ring) reports(got termdet.Effect, to int, token termdet.Token) termdet.Token {
	r.t.Helper()
	return r.expect(got, termdet.Effect{Action: termdet.Report, To: to, Token: token})
}

func TestOneWaveEndsAQuietTree(t *testing.T) {
	n := newRing(t, binomial, 4)
	n.nothing(n.nodes[0].Passive())
	n.nothing(n.pass(2, n.reports(n.nodes[3].Passive(), 2, white(1, 0))))
	if n.nodes[0].HoldsToken() || !n.nodes[1].HoldsToken() || !n.nodes[2].HoldsToken() || n.nodes[3].HoldsToken() {
		t.Error("the wave should wait for nodes 1 and 2")
	}
	n.nothing(n.pass(0, n.reports(n.nodes[2].Passive(), 0, white(1, 0))))
	n.announces(n.pass(0, n.reports(n.nodes[1].Passive(), 0, white(1, 0))))
	n.nothing(n.nodes[0].Crash(1))
}

// Node 1 is woken after its report, and answers. The receipt of the answer cancels the
// send of the question, although node 1 is still active.
func TestAZeroThatIsBlackOpensAnotherWave(t *testing.T) {
	n := newRing(t, binomial, 3)
	n.nothing(n.nodes[0].Passive())
	n.nothing(n.pass(0, n.reports(n.nodes[1].Passive(), 0, white(1, 0))))
	n.delivers(n.send(2, 1, 0))
	n.delivers(n.send(1, 2, 1))
	n.expect(n.pass(0, n.reports(n.nodes[2].Passive(), 0, black(1, 0))), termdet.Effect{Action: termdet.Open, Children: []int{1, 2}, Token: opening(2)})
	n.nothing(n.pass(1, opening(2)))
	n.nothing(n.pass(0, n.reports(n.pass(2, opening(2)), 0, white(2, 0))))
	n.announces(n.pass(0, n.reports(n.nodes[1].Passive(), 0, white(2, 0))))
}

func TestOrphansReportToTheNearestLiveAncestorOrTheRoot(t *testing.T) {
	n := newRing(t, binomial, 8)
	n.reports(n.nodes[7].Passive(), 6, white(1, 0))
	n.reports(n.nodes[7].Crash(6), 4, white(1, 0, 6))
	n.reports(n.nodes[7].Crash(4), 0, white(1, 0, 4, 6))
	n.reports(n.nodes[7].Crash(0), 1, white(1, 0, 0, 4, 6))
	n.nothing(n.nodes[7].Crash(0))

	// The new root waits for 2, 5 and 7, and hears of the crashes from them.
	n.nothing(n.nodes[1].Crash(0))
	n.nothing(n.nodes[1].Passive())
	n.nothing(n.pass(1, white(1, 0, 0, 4, 6)))
	n.nothing(n.pass(1, white(1, 0, 0, 4)))
	n.nothing(n.pass(1, white(1, 0, 0, 4, 6)))
	n.announces(n.pass(1, white(1, 0, 0, 4, 6)), 0, 4, 6)
}

func TestTrafficWithTheViewIsLeftOut(t *testing.T) {
	n := newRing(t, binomial, 4)
	late := n.send(3, 1, 0)
	n.send(1, 3, 0)
	n.send(1, 2, 0)
	n.reports(n.nodes[1].Passive(), 0, white(1, 2))
	n.reports(n.nodes[1].Crash(3), 0, white(1, 1, 3))
	n.drops(late)
	n.nothing(n.pass(1, opening(2)))
	n.delivers(n.send(2, 1, 0))
	if _, ok := n.nodes[1].Send(3); ok {
		t.Error("a message to a crashed node was allowed")
	}
	if seq, _ := n.nodes[1].Send(2); seq <= 1<<32 {
		t.Errorf("the stamp %d does not outrank those of the empty view", seq)
	}
}

func TestANodeThatIsAloneWaitsForItsMessageToItself(t *testing.T) {
	n := newRing(t, binomial, 2)
	own := n.send(1, 1, 0)
	n.nothing(n.nodes[1].Crash(0))
	n.nothing(n.nodes[1].Passive())
	n.delivers(own)
	n.announces(n.nodes[1].Passive(), 0)
}

// line is the Shape in which each node is below the one before.
type line int

func (line) Parent(node int) int { return node - 1 }

func (size line) Children(node int) []int {
	if node+1 == int(size) {
		return nil
	}
	return []int{node + 1}
}

func TestWavesFollowTheGivenShape(t *testing.T) {
	n := newRing(t, func(node, size int) termdet.Detector { return termdet.NewTree(node, size, line(size)) }, 3)
	n.nothing(n.nodes[1].Passive())
	n.reports(n.pass(1, n.reports(n.nodes[2].Passive(), 1, white(1, 0))), 0, white(1, 0))
	n.expect(n.pass(1, opening(2)), termdet.Effect{Action: termdet.Relay, Children: []int{2}, Token: opening(2)})
}

// table is a Shape that may contradict itself.
type table struct {
	parents  []int
	children [][]int
}

func (s table) Parent(node int) int     { return s.parents[node] }
func (s table) Children(node int) []int { return s.children[node] }

func TestAFaultyShapeIsRefused(t *testing.T) {
	for want, shape := range map[string]table{
		"node 2 is not among the children of its parent 0":    {[]int{0, 0, 0}, [][]int{{1}, nil, nil}},
		"node 3 is not in a tree of 3":                        {[]int{0, 0, 0}, [][]int{{1, 2}, {3}, nil}},
		"the parent of node 1 must be a lower node, and is 2": {[]int{0, 2, 0}, [][]int{{2}, nil, {1}}},
		"node 0 is not the parent of its child 2":             {[]int{0, 0, 1}, [][]int{{1, 2}, {2}, nil}},
		"the children of node 0 repeat":                       {[]int{0, 0, 0}, [][]int{{1, 2, 1}, nil, nil}},
	} {
		t.Run(want, func(t *testing.T) {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("panic: %s", got)
				}
			}()
			for node := range 3 {
				termdet.NewTree(node, 3, shape)
			}
		})
	}
}

func TestTreesAndRingsRefuseEachOthersTokens(t *testing.T) {
	for why, token := range map[string]termdet.Token{
		"a ring's":            {Seq: 1, Count: []int64{0}},
		"no counter":          {Kind: termdet.WhiteReport, Seq: 1},
		"a counting opening":  {Kind: termdet.Opening, Seq: 2, Count: []int64{0}},
		"wave 0":              white(0, 0),
		"a wave beyond any":   opening(1 << 60),
		"crash out of range":  white(1, 0, 3),
		"receiver is crashed": white(1, 0, 0),
	} {
		if _, err := binomial(0, 3).Token(token); err == nil {
			t.Errorf("%s: the tree took it", why)
		}
	}
	if _, err := termdet.NewFailureSensitive(1, 3).Token(white(1, 0)); err == nil {
		t.Error("the ring took a report")
	}
}
