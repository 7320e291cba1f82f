// Tsp finds the shortest round trip through N cities by branch and bound. It has
// no recovery code: the work pool gives the optimum whichever ranks crash.
//
// The examples are a module of their own. Build and run this one from the root of
// the repository:
//
//	go build -o bin/ ./launcher/ftrun
//	go build -C examples -o ../bin/ ./tsp
//	bin/ftrun -np 8 --kill 0-3@token bin/tsp 17
//
// A second argument picks another map. One rank searches the same nodes as a plain
// recursion would, so the count that it prints is the baseline.
package main

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

const (
	maxCities = 32

	// serialCities is how many of the last cities one task visits by itself. A task
	// for each node would cost more than its work.
	serialCities = 9
)

func main() {
	rank.Main(func(w *rank.World) error { return tsp(w, os.Args[1:]) })
}

func tsp(w *rank.World, args []string) error {
	m, err := parseMap(args)
	if err != nil {
		return err
	}
	best, nodes, err := solve(w, m)
	if err != nil {
		return err
	}
	w.SetResult(fmt.Sprintf("length %d\ntour   %v\nnodes  %d", best.Cost, best.Solution, nodes))
	return nil
}

// solve also returns how many nodes the survivors searched.
func solve(w *rank.World, m *roadMap) (pool.Optimum[[]uint8, int], int64, error) {
	var nodes int64
	best, _, err := pool.Search(w, pool.SearchJob[path, []uint8, int]{
		Seeds: []path{m.start()},
		Run: func(p path, best *pool.Best[[]uint8, int], spawn func(path)) error {
			nodes += m.search(p, best, spawn)
			return nil
		},
	})
	if err != nil {
		return best, 0, err
	}
	for {
		total, err := rank.Allreduce(w, nodes, func(a, b int64) int64 { return a + b })
		if !rank.IsCrash(err) {
			return best, total, err
		}
	}
}

// A path leads from city 0 through cities[:count].
type path struct {
	cities  [maxCities]uint8
	count   int
	visited uint32
	// bound is the length so far, plus the shortest road out of each city that the
	// tour has yet to leave. No tour that starts with the path is shorter.
	bound int
}

// search visits a path and what may follow it, and returns the number of nodes.
func (m *roadMap) search(p path, best *pool.Best[[]uint8, int], spawn func(path)) (nodes int64) {
	// The best tour may have got shorter while this task waited.
	if !best.ImprovedBy(p.bound) {
		return 0
	}
	last := p.cities[p.count-1]
	if p.count == len(m.roads) {
		if length := p.bound + m.detour(last, 0); best.ImprovedBy(length) {
			// Offer copies too, but a slice of p would move every path to the heap.
			best.Offer(length, slices.Clone(p.cities[:p.count]))
		}
		return 1
	}
	for _, city := range m.nearest[last] {
		if p.visited&(1<<city) != 0 {
			continue
		}
		next := p
		next.cities[p.count], next.count, next.visited = city, p.count+1, p.visited|1<<city
		if next.bound += m.detour(last, city); !best.ImprovedBy(next.bound) {
			break
		}
		if len(m.roads)-p.count > serialCities {
			spawn(next)
		} else {
			nodes += m.search(next, best, spawn)
		}
	}
	return nodes + 1
}

// A roadMap is the same on every rank, and so stays out of the tasks.
type roadMap struct {
	roads [][]int
	// nearest lists the other cities by their distance from each.
	nearest [][]uint8
}

// newRoadMap scatters cities over a square.
func newRoadMap(cities int, seed uint64) *roadMap {
	random := rand.NewPCG(seed, 0)
	places := make([][2]int, cities)
	for i := range places {
		places[i] = [2]int{int(random.Uint64() % 1000), int(random.Uint64() % 1000)}
	}
	m := &roadMap{}
	for from, a := range places {
		var roads []int
		var others []uint8
		for to, b := range places {
			x, y := a[0]-b[0], a[1]-b[1]
			if roads = append(roads, int(math.Round(math.Sqrt(float64(x*x+y*y))))); to != from {
				others = append(others, uint8(to))
			}
		}
		slices.SortStableFunc(others, func(a, b uint8) int { return cmp.Compare(roads[a], roads[b]) })
		m.roads, m.nearest = append(m.roads, roads), append(m.nearest, others)
	}
	return m
}

func (m *roadMap) shortest(from uint8) int { return m.roads[from][m.nearest[from][0]] }

// detour is how much a road adds to a bound.
func (m *roadMap) detour(from, to uint8) int { return m.roads[from][to] - m.shortest(from) }

func (m *roadMap) start() path {
	p := path{count: 1, visited: 1}
	for city := range m.roads {
		p.bound += m.shortest(uint8(city))
	}
	return p
}

func parseMap(args []string) (*roadMap, error) {
	if len(args) == 1 || len(args) == 2 {
		cities, badCities := strconv.Atoi(args[0])
		seed, badSeed := strconv.ParseUint(append(slices.Clone(args), "1")[1], 10, 64)
		if badCities == nil && badSeed == nil && cities >= 2 && cities <= maxCities {
			return newRoadMap(cities, seed), nil
		}
	}
	return nil, rank.WithExitCode(fmt.Errorf("bad arguments %q; usage: tsp CITIES [MAP], with 2 to %d cities and a whole number for the map", args, maxCities), 2)
}
