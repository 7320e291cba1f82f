package layout

import (
	"cmp"
	"slices"
)

// A placer knows ranks by their places in the list of survivors.
type placer struct {
	copies int
	// host holds each place's host, and hosts counts the different ones.
	host  []int
	hosts int
}

func newPlacer(copies int, ranks []int, hostOf func(rank int) int) placer {
	p := placer{copies: copies}
	for _, rank := range ranks {
		p.host = append(p.host, hostOf(rank))
	}
	p.hosts = len(slices.Compact(slices.Sorted(slices.Values(p.host))))
	return p
}

// place returns each place's holders. They are on as many hosts as can be. Within
// that, all ranks keep equally many copies if the hosts' sizes allow, and an only
// copy avoids its owner's neighbours, which are the likeliest to fail with it.
func (p placer) place() (best [][]int) {
	inOrder := make([]int, len(p.host))
	for i := range inOrder {
		inOrder[i] = i
	}
	byHost := slices.SortedStableFunc(slices.Values(inOrder), func(a, b int) int { return cmp.Compare(p.host[a], p.host[b]) })
	fewest := len(p.host) + 1
	for _, ring := range [][]int{byHost, inOrder} {
		for shift := range 2 {
			holders := p.rotate(ring, shift)
			if neighbours, ok := p.judge(holders); ok && neighbours < fewest {
				best, fewest = holders, neighbours
			}
			if fewest == 0 {
				return best
			}
		}
	}
	if best == nil {
		best = p.fill()
	}
	return best
}

// rotate spaces the holders evenly round a ring, which loads all ranks alike.
func (p placer) rotate(ring []int, shift int) [][]int {
	n := len(ring)
	holders := make([][]int, n)
	for i, owner := range ring {
		holders[owner] = []int{owner}
		for c := 1; c <= p.copies; c++ {
			holders[owner] = append(holders[owner], ring[(i+c*n/(p.copies+1)+shift)%n])
		}
	}
	return holders
}

// judge counts the only copies on a neighbour, and says whether the holders will do.
func (p placer) judge(holders [][]int) (neighbours int, ok bool) {
	for owner, places := range holders {
		if slices.Contains(places[1:], owner) || p.countHosts(places) < min(len(places), p.hosts) {
			return 0, false
		}
		neighbours += p.besides(owner, places[len(places)-1])
	}
	return neighbours, true
}

func (p placer) countHosts(places []int) int {
	hosts := make([]int, len(places))
	for i, place := range places {
		hosts[i] = p.host[place]
	}
	slices.Sort(hosts)
	return len(slices.Compact(hosts))
}

// besides is 1 if holder is a neighbour with the only copy, and otherwise 0.
func (p placer) besides(owner, holder int) int {
	n := len(p.host)
	if apart := (holder - owner + n) % n; p.copies == 1 && (apart == 1 || apart == n-1) {
		return 1
	}
	return 0
}

// fill picks holders one by one. Its time is quadratic, but it is needed only where
// one host has a large part of the ranks, and so the job is small.
func (p placer) fill() [][]int {
	n := len(p.host)
	holders, load := make([][]int, n), make([]int, n)
	for owner := range n {
		holders[owner] = []int{owner}
		onHost := map[int]int{p.host[owner]: 1}
		for range p.copies {
			best, least := -1, [3]int{}
			for k := range n {
				next := (owner + n/2 + k) % n
				cost := [3]int{min(onHost[p.host[next]], 1), load[next], p.besides(owner, next)}
				if !slices.Contains(holders[owner], next) && (best < 0 || slices.Compare(cost[:], least[:]) < 0) {
					best, least = next, cost
				}
			}
			holders[owner] = append(holders[owner], best)
			onHost[p.host[best]]++
			load[best]++
		}
	}
	return holders
}
