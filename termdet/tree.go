package termdet

import (
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// A Shape is a tree over all nodes, with node 0 as its root. It must be the same for
// every node, and must not change.
type Shape interface {
	// Parent returns the node above another, which has a lower number. It is not asked
	// about the root.
	Parent(node int) int
	// Children returns the nodes whose Parent this is. The detector does not change them.
	Children(node int) []int
}

// A stamp names a report by the size of its view and then its wave, so that the stamps of
// one node only rise. It is the sequence number of the basic messages that follow the report.
type stamp uint64

// waveBits leaves room for a view of maxNodes.
const waveBits = 43

// tree counts in waves. docs/algorithm.md numbers its rules, and says why they are right.
type tree struct {
	member
	shape Shape
	// view holds the crashes that this node knows of. parent and children are its neighbours
	// among the other nodes, and the root is its own parent.
	view     set.Set
	parent   int
	children []int
	// count holds, for each j, sent to j minus received from j, since the start.
	count tally
	// reported is the stamp of this node's last report, and highest the highest that it has received.
	reported, highest stamp
	wave              wave
}

// A wave is a node's part in one count under its present view.
type wave struct {
	number uint64
	// open says that the node has yet to report.
	open bool
	// reports counts those of the children, and sum and black hold what they said.
	reports int
	sum     int64
	black   bool
}

// NewTree returns the detector for one node of a tree in which any nodes may crash. A
// detection takes a few times as many hops as the tree is deep, and a token holds one
// counter. A nil shape means a binomial tree. NewTree panics unless 0 <= node < size,
// or if the shape contradicts itself around this node.
//
// Its effects are Report, Open, Relay and Announce.
func NewTree(node, size int, shape Shape) Detector {
	d := &tree{member: newMember("tree", node, size), shape: shape, count: newTally(size)}
	if shape == nil {
		d.shape = topology.New(size, nil, nil)
	} else if _, ours := shape.(*topology.Layout); !ours {
		d.checkShape()
	}
	d.restart()
	return d
}

// checkShape refuses a shape that could hide a node from the waves.
func (d *tree) checkShape() {
	if d.i > 0 {
		if parent := d.shape.Parent(d.i); parent < 0 || parent >= d.i {
			panic(fmt.Sprintf("termdet: the parent of node %d must be a lower node, and is %d", d.i, parent))
		} else if !slices.Contains(d.shape.Children(parent), d.i) {
			panic(fmt.Sprintf("termdet: node %d is not among the children of its parent %d", d.i, parent))
		}
	}
	children := d.shape.Children(d.i)
	for _, child := range children {
		if d.mustHold(child); child == 0 || d.shape.Parent(child) != d.i {
			panic(fmt.Sprintf("termdet: node %d is not the parent of its child %d", d.i, child))
		}
	}
	if len(set.Of(children...)) < len(children) {
		panic(fmt.Sprintf("termdet: the children of node %d repeat: %v", d.i, children))
	}
}

// Send and Receive are rule 1.
func (d *tree) Send(j int) (uint64, bool) {
	d.checkSend(j)
	if d.view.Has(j) {
		return 0, false
	}
	d.count.add(j, 1)
	return uint64(d.reported), true
}

func (d *tree) Receive(j int, seq uint64) bool {
	d.mustHold(j)
	if d.view.Has(j) {
		return false
	}
	d.count.add(j, -1)
	d.highest, d.passive = max(d.highest, stamp(seq)), false
	return true
}

func (d *tree) Passive() Effect {
	d.passive = true
	return d.report()
}

func (d *tree) HoldsToken() bool { return d.wave.open && !d.passive && !d.announced }

func (d *tree) Crash(j int) Effect {
	d.checkCrash(j)
	d.learn(set.Set{j})
	return d.report()
}

// Token is rule 6.
func (d *tree) Token(t Token) (Effect, error) {
	if err := d.check(t); err != nil || d.announced {
		return Effect{}, err
	}
	if t.Kind == Opening {
		if t.Seq != d.wave.number+1 || !slices.Equal(t.Crashed, d.view) {
			return Effect{}, nil
		}
		return d.open(Relay), nil
	}
	// A child that has heard of a crash first will not report again when this node does.
	d.learn(t.Crashed)
	if w := &d.wave; t.Seq == w.number && slices.Equal(t.Crashed, d.view) {
		w.reports, w.sum, w.black = w.reports+1, w.sum+t.Count[0], w.black || t.Kind == BlackReport
	}
	return d.report(), nil
}

func (d *tree) check(t Token) error {
	report := (t.Kind == WhiteReport || t.Kind == BlackReport) && len(t.Count) == 1
	opening := t.Kind == Opening && len(t.Count) == 0
	if !report && !opening || t.Seq == 0 || t.Seq >= 1<<waveBits {
		return fmt.Errorf("termdet: token does not belong to this tree of %d nodes", d.n)
	}
	return d.checkCrashed(t)
}

// learn is rule 5. The balances and the highest stamp stay, since the messages that they
// stand for may still be on their way, or have woken this node.
func (d *tree) learn(crashes set.Set) {
	if news := crashes.Minus(d.view); len(news) > 0 {
		d.view = d.view.Union(news)
		d.restart()
	}
}

// restart finds the node's neighbours by rule 2, and opens wave 1.
func (d *tree) restart() {
	d.wave = wave{number: 1, open: true}
	root := d.view.Outside(0)
	d.parent = root
	for j := d.i; j > 0; {
		if j = d.shape.Parent(j); !d.view.Has(j) {
			d.parent = j
			break
		}
	}
	d.children = d.children[:0]
	if d.adopt(d.i); d.i == root && root > 0 {
		d.adopt(0)
	}
}

// adopt takes as children the other nodes that hang below j through crashed ones alone.
func (d *tree) adopt(j int) {
	for _, child := range d.shape.Children(j) {
		if d.view.Has(child) {
			d.adopt(child)
		} else if child != d.i {
			d.children = append(d.children, child)
		}
	}
}

// report is rules 3 and 4.
func (d *tree) report() Effect {
	w := &d.wave
	if !w.open || !d.passive || w.reports < len(d.children) || d.announced {
		return Effect{}
	}
	sum := w.sum + d.count.outside(d.view)
	if alone := d.parent == d.i && len(d.children) == 0; alone && sum != 0 {
		return Effect{} // a message from this node to itself will wake it
	}
	w.open, d.reported = false, stamp(len(d.view))<<waveBits|stamp(w.number)
	black := w.black || d.highest >= d.reported
	switch {
	case d.parent != d.i:
		t := Token{Kind: WhiteReport, Seq: w.number, Count: []int64{sum}, Crashed: slices.Clone(d.view)}
		if black {
			t.Kind = BlackReport
		}
		return Effect{Action: Report, To: d.parent, Token: t}
	case sum == 0 && !black:
		d.announced = true
		return Effect{Action: Announce, Crashed: slices.Clone(d.view)}
	}
	return d.open(Open)
}

// open begins the next wave here, and below if there are children.
func (d *tree) open(action Action) Effect {
	d.wave = wave{number: d.wave.number + 1, open: true}
	if len(d.children) == 0 {
		return d.report()
	}
	t := Token{Kind: Opening, Seq: d.wave.number, Crashed: slices.Clone(d.view)}
	return Effect{Action: action, Children: slices.Clone(d.children), Token: t}
}
