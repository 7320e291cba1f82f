package topology_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
)

// walk visits the places below one, each before its children, and returns the tree's depth.
func walk(t *testing.T, l *topology.Layout, place int, visit func(place int)) (depth int) {
	visit(place)
	for _, child := range l.Children(place) {
		if l.Parent(child) != place {
			t.Fatalf("%d is a child of %d, but its parent is %d", child, place, l.Parent(child))
		}
		depth = max(depth, 1+walk(t, l, child, visit))
	}
	return depth
}

func TestTheRingAndTheTreeEnterEachHostOnce(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		size, hostCount := 1+random.IntN(100), 1+random.IntN(1<<random.IntN(7))
		hostOf, lost := make([]int, size), set.Set{}
		for rank := range hostOf {
			if hostOf[rank] = random.IntN(hostCount); len(lost) < size-1 && random.IntN(4) == 0 {
				lost = append(lost, rank)
			}
		}
		if seed%2 == 0 {
			slices.Sort(hostOf)
		}
		l := topology.New(size, lost, func(rank int) int { return hostOf[rank] })
		host := func(place int) int { return hostOf[l.Rank(place)] }
		var ranks, hosts []int
		ringCrossings, treeCrossings := 0, 0
		walk(t, l, 0, func(place int) {
			if place != len(ranks) || l.Place(l.Rank(place)) != place {
				t.Fatalf("seed %d: place %d comes after %d others, and has rank %d", seed, place, len(ranks), l.Rank(place))
			}
			ranks, hosts = append(ranks, l.Rank(place)), append(hosts, host(place))
			if host(place) != host(max(place-1, 0)) {
				ringCrossings++
			}
			if host(place) != host(l.Parent(place)) {
				treeCrossings++
			}
		})
		survivors, live := lost.Complement(size), len(set.Of(hosts...))
		if !slices.Equal(set.Of(ranks...), survivors) || l.Size() != len(survivors) || ranks[0] != survivors[0] {
			t.Fatalf("seed %d: the places hold %v, and the survivors are %v", seed, ranks, survivors)
		}
		if l.Hosts() != live || ringCrossings != live-1 || treeCrossings != live-1 {
			t.Fatalf("seed %d: among %d hosts, the ring crosses %d times and the tree %d", seed, live, ringCrossings, treeCrossings)
		}
	}
}

func TestTheTreeIsWideBetweenHosts(t *testing.T) {
	for hosts, want := range map[int]int{1: 0, 8: 1, 64: 2, 512: 3} {
		if depth := walk(t, topology.New(hosts, nil, func(rank int) int { return rank }), 0, func(int) {}); depth != want {
			t.Errorf("the tree of %d hosts is %d deep, want %d", hosts, depth, want)
		}
	}
	if got := topology.New(13, nil, nil).Children(8); !slices.Equal(got, []int{9, 10, 12}) {
		t.Errorf("on one host, the children of 8 among 13 are %v", got)
	}
}
