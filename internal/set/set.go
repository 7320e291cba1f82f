// Package set holds small sets of node numbers.
package set

import (
	"slices"
	"sort"
)

// A Set is an ascending list without repeats. No method changes its receiver or
// argument, so sets may be shared freely.
type Set []int

// Of returns the set of the given nodes.
func Of(nodes ...int) Set { return slices.Compact(slices.Sorted(slices.Values(nodes))) }

// Has reports whether node is in s.
func (s Set) Has(node int) bool {
	_, found := slices.BinarySearch(s, node)
	return found
}

// With returns s and node.
func (s Set) With(node int) Set { return s.Union(Set{node}) }

// Union returns what is in s or other.
func (s Set) Union(other Set) Set {
	if len(other) == 0 {
		return s
	}
	union := make(Set, 0, len(s)+len(other))
	for _, node := range other {
		for len(s) > 0 && s[0] <= node {
			if s[0] < node {
				union = append(union, s[0])
			}
			s = s[1:]
		}
		union = append(union, node)
	}
	return append(union, s...)
}

// Minus returns what is in s and not in other.
func (s Set) Minus(other Set) Set {
	var rest Set
	for i, node := range s {
		for len(other) > 0 && other[0] < node {
			other = other[1:]
		}
		if len(other) > 0 && other[0] == node {
			continue
		}
		if rest == nil {
			rest = make(Set, 0, len(s)-i)
		}
		rest = append(rest, node)
	}
	return rest
}

// Complement returns the nodes below size that are not in s.
func (s Set) Complement(size int) Set {
	rest := make(Set, 0, size)
	for node := range size {
		if len(s) > 0 && s[0] == node {
			s = s[1:]
		} else {
			rest = append(rest, node)
		}
	}
	return rest
}

// Outside returns Complement's entry at place, without building it.
func (s Set) Outside(place int) int {
	// s[i]-i nodes below s[i] are outside s.
	return place + sort.Search(len(s), func(i int) bool { return s[i]-i > place })
}

// PlaceOutside is the inverse of Outside, for a node that is not in s.
func (s Set) PlaceOutside(node int) int {
	below, _ := slices.BinarySearch(s, node)
	return node - below
}

// Within reports whether s, which may come from another process, is a proper
// set of nodes from 0 to size-1.
func (s Set) Within(size int) bool {
	previous := -1
	for _, node := range s {
		if node <= previous || node >= size {
			return false
		}
		previous = node
	}
	return true
}
