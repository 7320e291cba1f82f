package termdet_test

import (
	"fmt"

	"github.com/ftrun/ftrun/termdet"
)

// Three nodes count down from 4 by message. The transport is a queue of
// deliveries.
func Example() {
	const size = 3
	var (
		nodes   [size]termdet.Detector
		network []func()
	)
	for i := range nodes {
		nodes[i] = termdet.NewFailureSensitive(i, size)
	}

	var perform func(node int, e termdet.Effect)
	perform = func(node int, e termdet.Effect) {
		switch e.Action {
		case termdet.Forward, termdet.Backup:
			network = append(network, func() {
				next, err := nodes[e.To].Token(e.Token)
				if err != nil {
					panic(err)
				}
				perform(e.To, next)
			})
		case termdet.Announce:
			fmt.Println("node", node, "announces termination")
		case termdet.None:
		}
	}

	var work func(node, left int)
	work = func(node, left int) {
		fmt.Println("node", node, "counts", left)
		if left > 1 {
			to := (node + 2) % size
			if seq, ok := nodes[node].Send(to); ok {
				network = append(network, func() {
					if nodes[to].Receive(node, seq) {
						work(to, left-1)
					}
				})
			}
		}
		perform(node, nodes[node].Passive())
	}

	work(0, 4)
	perform(1, nodes[1].Passive())
	perform(2, nodes[2].Passive())
	for i := 0; i < len(network); i++ {
		network[i]()
	}
	// Output:
	// node 0 counts 4
	// node 2 counts 3
	// node 1 counts 2
	// node 0 counts 1
	// node 1 announces termination
}

// Node 0 dies with the token. Its predecessor sends a backup, and the survivors
// finish without it.
func ExampleNewFaultTolerant() {
	nodes := map[int]termdet.Detector{1: termdet.NewFaultTolerant(1, 3), 2: termdet.NewFaultTolerant(2, 3)}
	nodes[1].Passive()
	nodes[2].Passive()

	effect := nodes[2].Crash(0)
	for effect.Action == termdet.Backup || effect.Action == termdet.Forward {
		fmt.Println("token to node", effect.To)
		var err error
		if effect, err = nodes[effect.To].Token(effect.Token); err != nil {
			panic(err)
		}
	}
	fmt.Println("terminated:", effect.Action == termdet.Announce, "crashed:", effect.Crashed)
	// Output:
	// token to node 1
	// token to node 2
	// terminated: true crashed: [0]
}

// Node 1 gets a message after it has reported, so the first wave finds that one is on its
// way. Then the root dies, and the others count again without it.
func ExampleNewTree() {
	const size = 4
	var nodes [size]termdet.Detector
	for i := range nodes {
		nodes[i] = termdet.NewTree(i, size, nil)
	}

	var perform func(node int, e termdet.Effect)
	send := func(to int, t termdet.Token) {
		next, err := nodes[to].Token(t)
		if err != nil {
			panic(err)
		}
		perform(to, next)
	}
	perform = func(node int, e termdet.Effect) {
		switch e.Action {
		case termdet.Report:
			fmt.Println("node", node, "reports", e.Token.Count[0], "to node", e.To)
			send(e.To, e.Token)
		case termdet.Open, termdet.Relay: // a real root would pause before an Open
			fmt.Println("node", node, "opens wave", e.Token.Seq, "on", e.Children)
			for _, child := range e.Children {
				send(child, e.Token)
			}
		case termdet.Announce:
			fmt.Println("node", node, "announces termination without", e.Crashed)
		default:
		}
	}

	perform(1, nodes[1].Passive())
	seq, _ := nodes[3].Send(1)
	nodes[1].Receive(3, seq)
	for _, node := range []int{3, 2, 0} {
		perform(node, nodes[node].Passive())
	}
	for _, node := range []int{3, 2, 1} {
		perform(node, nodes[node].Crash(0))
	}
	perform(1, nodes[1].Passive())
	// Output:
	// node 1 reports 0 to node 0
	// node 3 reports 1 to node 2
	// node 2 reports 1 to node 0
	// node 0 opens wave 2 on [1 2]
	// node 2 opens wave 2 on [3]
	// node 3 reports 1 to node 2
	// node 2 reports 1 to node 0
	// node 3 reports 1 to node 2
	// node 2 reports 1 to node 1
	// node 1 announces termination without [0]
}

func ExampleToken_MarshalBinary() {
	sent := termdet.Token{Seq: 2, Black: 7, Count: make([]int64, 1000), Crashed: []int{3}}
	sent.Count[500] = -4
	data, err := sent.MarshalBinary()
	if err != nil {
		panic(err)
	}
	var received termdet.Token
	if err := received.UnmarshalBinary(data); err != nil {
		panic(err)
	}
	fmt.Println(len(data), "bytes for", len(received.Count), "counters; entry 500 is", received.Count[500])
	// Output: 13 bytes for 1000 counters; entry 500 is -4
}
