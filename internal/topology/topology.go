// Package topology arranges the survivors of a job in a ring and a tree that cross
// between hosts as seldom as they can.
//
// Each survivor has a place, from 0. The ranks of a host have neighbouring places, so a
// ring through the places enters each host once. In the tree, only the first place of a
// host has a parent on another. Place 0 is always the lowest survivor.
package topology

import (
	"iter"
	"slices"

	"github.com/ftrun/ftrun/internal/set"
)

// A Radix gives a k-nomial tree: the parent of a number is that number with its lowest
// digit cleared that is not zero. Each subtree is therefore a range of numbers.
type Radix int

const (
	// Binomial joins the ranks of one host, where a hop costs about as much as a send.
	Binomial Radix = 2
	// wide joins the hosts, where a hop costs several sends or many.
	wide Radix = 8
)

// Parent returns the number above another. The root, 0, is its own parent.
func (r Radix) Parent(number int) int {
	for unit := int(r); number > 0; unit *= int(r) {
		if digits := number % unit; digits != 0 {
			return number - digits
		}
	}
	return 0
}

// BinomialEnd returns where the subtree of a number other than 0 ends, in a tree of size numbers.
func BinomialEnd(number, size int) int { return min(2*number-Binomial.Parent(number), size) }

// Children yields the numbers below one in a tree of size numbers, rising.
func (r Radix) Children(number, size int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for unit := 1; number%(unit*int(r)) == 0 && number+unit < size; unit *= int(r) {
			for child := number + unit; child < min(number+unit*int(r), size); child += unit {
				if !yield(child) {
					return
				}
			}
		}
	}
}

// A Layout is the arrangement of one set of survivors. It never changes.
type Layout struct {
	lost set.Set
	// starts holds the first place of each host, and then the number of places.
	starts []int
	// ranks is indexed by place, and places by rank. They are nil if no host has a rank
	// between two of another's, so that places rise with the ranks.
	ranks, places []int32
}

// New arranges the ranks below size that are not lost. hostOf gives a rank's host as a
// small number, and is nil if all share one.
func New(size int, lost set.Set, hostOf func(rank int) int) *Layout {
	if hostOf == nil {
		return &Layout{lost: lost, starts: []int{0, size - len(lost)}}
	}
	survivors := lost.Complement(size)
	// Hosts are taken in the order of their lowest survivors.
	var counts []int
	order := map[int]int{}
	hosts := make([]int, len(survivors))
	for i, rank := range survivors {
		host, known := order[hostOf(rank)]
		if !known {
			host, order[hostOf(rank)], counts = len(counts), len(counts), append(counts, 0)
		}
		hosts[i] = host
		counts[host]++
	}
	l := &Layout{lost: lost, starts: make([]int, len(counts)+1)}
	for host, count := range counts {
		l.starts[host+1] = l.starts[host] + count
	}
	if slices.IsSorted(hosts) {
		return l
	}
	l.ranks, l.places = make([]int32, len(survivors)), make([]int32, size)
	next := slices.Clone(l.starts)
	for i, rank := range survivors {
		place := next[hosts[i]]
		l.ranks[place], l.places[rank] = int32(rank), int32(place)
		next[hosts[i]]++
	}
	return l
}

// Size is the number of places.
func (l *Layout) Size() int { return l.starts[l.Hosts()] }

// Hosts counts the hosts that have a survivor.
func (l *Layout) Hosts() int { return len(l.starts) - 1 }

// Place returns the place of a survivor.
func (l *Layout) Place(rank int) int {
	if l.places == nil {
		return l.lost.PlaceOutside(rank)
	}
	return int(l.places[rank])
}

// Rank returns the survivor at a place.
func (l *Layout) Rank(place int) int {
	if l.ranks == nil {
		return l.lost.Outside(place)
	}
	return int(l.ranks[place])
}

// locate returns the host of a place, and that host's first place.
func (l *Layout) locate(place int) (host, start int) {
	host, found := slices.BinarySearch(l.starts, place)
	if !found {
		host--
	}
	return host, l.starts[host]
}

// Parent returns the place above another in the tree, which is a lower one. Place 0 is
// its own parent.
func (l *Layout) Parent(place int) int {
	host, start := l.locate(place)
	if place == start {
		return l.starts[wide.Parent(host)]
	}
	return start + Binomial.Parent(place-start)
}

// Children returns the places below one, rising. Those on other hosts come last.
func (l *Layout) Children(place int) (children []int) {
	host, start := l.locate(place)
	for child := range Binomial.Children(place-start, l.starts[host+1]-start) {
		children = append(children, start+child)
	}
	if place == start {
		for child := range wide.Children(host, l.Hosts()) {
			children = append(children, l.starts[child])
		}
	}
	return children
}
