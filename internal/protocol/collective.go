package protocol

import "github.com/ftrun/ftrun/internal/agree"

// BeginCollective enters a collective, and reports whether it did. ready says
// that the rank needs no data from others.
func (n *Node) BeginCollective(name string, ready bool, fx Effects) bool {
	if ready {
		return n.BeginWith(name, nil, fx)
	}
	return n.begin(name, agree.Waiting, nil, fx)
}

// BeginGathering enters a collective in which the rank needs only data that its
// children in the tree send before they are ready, and reports whether it did.
// The rank then votes once, where BeginCollective and Ready may vote twice. It
// must become ready with no other help, or a mismatch goes unnoticed.
func (n *Node) BeginGathering(name string, fx Effects) bool {
	return n.begin(name, agree.Gathering, nil, fx)
}

// BeginWith is BeginCollective and ReadyWith in one vote.
func (n *Node) BeginWith(name string, data []byte, fx Effects) bool {
	return n.begin(name, agree.Ready, data, fx)
}

func (n *Node) begin(name string, readiness agree.Readiness, data []byte, fx Effects) bool {
	if n.inStep() {
		return false
	}
	n.agreement.Enter(agree.Call{Kind: agree.Collective, Name: name}, readiness, data, relay{n, fx})
	return true
}

// Ready says that the rank has sent and received all the data of the collective
// that it began.
func (n *Node) Ready(fx Effects) { n.ReadyWith(nil, fx) }

// ReadyWith is Ready, and gives data for every survivor's Outcome. At most one
// rank of a step gives any. The node owns data from now on.
func (n *Node) ReadyWith(data []byte, fx Effects) { n.agreement.Ready(data, relay{n, fx}) }
