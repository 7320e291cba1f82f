package explore

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
)

// MaxNodes is the most nodes that a search can hold.
const MaxNodes = 6

// Bounds makes the set of runs finite.
type Bounds struct {
	Nodes    int
	Detector model.Detector
	// Hosts matters only to whole ranks.
	Hosts model.Hosts
	// Messages bounds the basic messages of the whole run, and Crashes its deaths.
	Messages, Crashes int
	// Rounds is how often the token may circle before termination, or how many waves
	// may open under one view. After that, tokens stay in the network until the phase
	// has terminated.
	Rounds int
	// Steps is zero to run a detector alone. Otherwise each node is a whole rank,
	// whose program picks freely from Calls until it has had that many outcomes,
	// and then returns.
	Steps int
	Calls []model.Call
}

func (b Bounds) String() string {
	text := fmt.Sprintf("%s nodes=%d messages=%d rounds=%d crashes=%d", b.Detector, b.Nodes, b.Messages, b.Rounds, b.Crashes)
	if b.Steps > 0 {
		text += fmt.Sprintf(" steps=%d calls=%v", b.Steps, b.Calls)
	}
	if b.Hosts != nil {
		text += fmt.Sprint(" hosts=", b.Hosts)
	}
	return text
}

func (b Bounds) process(rank int) model.Process {
	if b.Steps == 0 {
		return model.NewNode(rank, b.Nodes, b.Detector)
	}
	return model.NewRank(rank, b.Nodes, b.Detector, b.Hosts, false)
}

func (b Bounds) judge() check.Judge {
	if b.Steps == 0 {
		return check.NewDetection(b.Nodes, b.Detector.Bound())
	}
	return check.NewJob(b.Nodes, b.Steps, b.Detector.Bound())
}

// lap returns the trip around the ring that a token is on, counting the hop back
// to the first node. The fault-tolerant token gets its next number before that hop.
// In a tree, it is the wave.
func (b Bounds) lap(p *model.Packet) int {
	if b.Detector == model.FaultTolerant && p.To < p.From {
		return int(p.Token.Seq) - 1
	}
	return int(p.Token.Seq)
}

// A choice is an input that a program may give its own process.
type choice struct {
	input id
	move  model.Move
}

func (t *tables) choices(rank int, status model.Status) []choice {
	var list []choice
	add := func(in model.Input) { list = append(list, choice{t.input(in), in.Move}) }
	switch status.Mode {
	case model.Computing:
		if status.Step == t.bounds.Steps {
			add(model.Input{Move: model.Begin, Call: model.Return})
			break
		}
		for _, call := range t.bounds.Calls {
			add(model.Input{Move: model.Begin, Call: call})
		}
	case model.Active:
		add(model.Input{Move: model.Rest})
		for peer := range t.bounds.Nodes {
			if peer != rank {
				add(model.Input{Move: model.Send, Peer: peer})
			}
		}
	case model.Receiving:
		add(model.Input{Move: model.Resume})
	case model.Waiting, model.Done:
	}
	return list
}
