package explore_test

import (
	"flag"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/explore"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
)

var long = flag.Bool("long", false, "run TestLong, whose searches take minutes and gigabytes")

var (
	phases     = []model.Call{model.Phase}
	barriers   = []model.Call{model.Barrier}
	noPhases   = []model.Call{model.Return, model.Receive, model.Broadcast}
	gathers    = []model.Call{model.SmallAllreduce}
	piggybacks = []model.Call{model.SmallBroadcast}
	treeCalls  = []model.Call{model.Return, model.Phase, model.Reduce, model.SmallAllreduce}
	everyCall  = []model.Call{model.Return, model.Receive, model.Phase, model.Broadcast}
)

// A search has bounds, and the most token hops after termination within them.
// Pinning that number shows that the search does reach the worst runs.
type search struct {
	name   string
	bounds explore.Bounds
	hops   int
}

func run(t *testing.T, searches ...search) {
	for _, s := range searches {
		t.Run(s.name, func(t *testing.T) {
			r := explore.Run(s.bounds)
			if r.Violation != nil {
				t.Fatalf("%v: %v\n%s", s.bounds, r.Violation, r.Transcript)
			}
			t.Logf("%v: %d states, %d transitions, at most %d hops", s.bounds, r.States, r.Transitions, r.MaxHops)
			if r.MaxHops != s.hops {
				t.Errorf("the slowest detection took %d hops, want %d", r.MaxHops, s.hops)
			}
		})
	}
}

func TestDetectors(t *testing.T) {
	run(t,
		search{"fs1", explore.Bounds{Nodes: 1, Detector: model.FailureSensitive, Rounds: 2}, 0},
		search{"fs2", explore.Bounds{Nodes: 2, Detector: model.FailureSensitive, Messages: 4, Rounds: 3}, 1},
		search{"fs3", explore.Bounds{Nodes: 3, Detector: model.FailureSensitive, Messages: 3, Rounds: 2}, 2},
		search{"fs4", explore.Bounds{Nodes: 4, Detector: model.FailureSensitive, Messages: 2, Rounds: 2}, 3},
		search{"ft1", explore.Bounds{Nodes: 1, Rounds: 2}, 0},
		search{"ft2", explore.Bounds{Nodes: 2, Messages: 4, Rounds: 3, Crashes: 1}, 1},
	)
	if testing.Short() {
		return
	}
	run(t,
		search{"fs5", explore.Bounds{Nodes: 5, Detector: model.FailureSensitive, Messages: 2, Rounds: 2}, 4},
		search{"ft3", explore.Bounds{Nodes: 3, Messages: 2, Rounds: 2, Crashes: 2}, 4},
		search{"ft4", explore.Bounds{Nodes: 4, Messages: 1, Rounds: 2, Crashes: 3}, 9},
	)
}

func TestTreeDetector(t *testing.T) {
	alone := func(nodes, messages, rounds, crashes int) explore.Bounds {
		return explore.Bounds{Nodes: nodes, Detector: model.Tree, Messages: messages, Rounds: rounds, Crashes: crashes}
	}
	ranks := func(b explore.Bounds, steps int, calls []model.Call, hosts ...int) explore.Bounds {
		b.Steps, b.Calls, b.Hosts = steps, calls, hosts
		return b
	}
	run(t, search{"tree1", alone(1, 0, 2, 0), 0}, search{"tree2", alone(2, 4, 3, 1), 2})
	if testing.Short() {
		return
	}
	run(t,
		search{"tree3", alone(3, 2, 2, 2), 7},
		search{"tree4", alone(4, 1, 2, 3), 14},
		search{"tree5", alone(5, 2, 2, 0), 12},
		search{"calls3", ranks(alone(3, 0, 1, 2), 1, everyCall), 3},
		search{"phase3", ranks(alone(3, 1, 1, 2), 1, phases, 0, 1, 0), 7},
		search{"phases3", ranks(alone(3, 0, 1, 2), 2, phases, 0, 1, 0), 3},
		search{"phase4", ranks(alone(4, 0, 1, 2), 1, phases, 0, 1, 0, 1), 6},
	)
}

func TestRanks(t *testing.T) {
	run(t,
		search{"alone", explore.Bounds{Nodes: 1, Steps: 3, Calls: everyCall}, 0},
		search{"barriers3", explore.Bounds{Nodes: 3, Crashes: 2, Steps: 2, Calls: barriers}, 0},
	)
	if testing.Short() {
		return
	}
	run(t,
		search{"calls2", explore.Bounds{Nodes: 2, Messages: 2, Rounds: 1, Crashes: 1, Steps: 2, Calls: everyCall}, 1},
		search{"calls3", explore.Bounds{Nodes: 3, Rounds: 1, Crashes: 2, Steps: 1, Calls: everyCall}, 4},
		search{"phase3", explore.Bounds{Nodes: 3, Messages: 1, Rounds: 1, Crashes: 2, Steps: 1, Calls: phases}, 4},
		search{"phases3", explore.Bounds{Nodes: 3, Rounds: 1, Crashes: 2, Steps: 2, Calls: phases}, 4},
		search{"barrier4", explore.Bounds{Nodes: 4, Crashes: 3, Steps: 1, Calls: barriers}, 0},
	)
}

// The tree has an inner rank from 4 ranks on: 3 is below 2. With 6 it has two.
func TestTree(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	run(t,
		search{"allreduce4", explore.Bounds{Nodes: 4, Crashes: 3, Steps: 1, Calls: gathers}, 0},
		search{"broadcasts4", explore.Bounds{Nodes: 4, Crashes: 2, Steps: 2, Calls: piggybacks}, 0},
		search{"phase4", explore.Bounds{Nodes: 4, Rounds: 1, Crashes: 2, Steps: 1, Calls: phases}, 9},
		search{"calls4", explore.Bounds{Nodes: 4, Rounds: 1, Steps: 1, Calls: treeCalls}, 3},
		search{"barrier5", explore.Bounds{Nodes: 5, Crashes: 1, Steps: 1, Calls: barriers}, 0},
		search{"allreduces6", explore.Bounds{Nodes: 6, Steps: 2, Calls: gathers}, 0},
	)
}

func TestLong(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	run(t,
		search{"ft4", explore.Bounds{Nodes: 4, Messages: 2, Rounds: 2, Crashes: 3}, 9},
		search{"ft3", explore.Bounds{Nodes: 3, Messages: 3, Rounds: 2, Crashes: 2}, 4},
		search{"phase3", explore.Bounds{Nodes: 3, Messages: 2, Rounds: 2, Crashes: 2, Steps: 1, Calls: phases}, 4},
		search{"tree4", explore.Bounds{Nodes: 4, Detector: model.Tree, Messages: 2, Rounds: 2, Crashes: 2}, 13},
		search{"tree3", explore.Bounds{Nodes: 3, Detector: model.Tree, Messages: 4, Rounds: 3, Crashes: 2}, 7},
		search{"treePhase3", explore.Bounds{Nodes: 3, Detector: model.Tree, Messages: 2, Rounds: 2, Crashes: 2, Steps: 1, Calls: phases}, 7},
		search{"calls3", explore.Bounds{Nodes: 3, Crashes: 2, Steps: 2, Calls: noPhases}, 0},
		search{"allreduces4", explore.Bounds{Nodes: 4, Crashes: 3, Steps: 2, Calls: gathers}, 0},
		search{"calls4", explore.Bounds{Nodes: 4, Rounds: 1, Crashes: 1, Steps: 1, Calls: treeCalls}, 6},
		search{"barrier5", explore.Bounds{Nodes: 5, Crashes: 3, Steps: 1, Calls: barriers}, 0},
	)
}
