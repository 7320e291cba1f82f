package rank

import (
	"slices"

	"github.com/ftrun/ftrun/internal/topology"
)

// Scan returns the combination of v on all survivors up to this one, in the order of their ranks.
// combine is as for [Reduce].
func Scan[T any](w *World, v T, combine func(a, b T) T) (T, error) {
	return collect(w, "Scan", nil, func(x exchange[T]) (result T, err error) {
		err = x.Step(func() {
			before := x.scan(v, combine)
			if result = x.clone(v); x.Place > 0 {
				result = x.combine(before, result, combine)
			}
		})
		return result, err
	})
}

// Exscan is Scan without this rank's own v. The first survivor gets the zero value.
func Exscan[T any](w *World, v T, combine func(a, b T) T) (T, error) {
	return collect(w, "Exscan", nil, func(x exchange[T]) (before T, err error) {
		err = x.Step(func() { before = x.scan(v, combine) })
		return before, err
	})
}

// ReduceScatter returns, on each rank r, what Reduce would make of the survivors' values[r]. Each
// passes Size values, of which those for lost ranks are ignored. They may be slices of any lengths.
func ReduceScatter[T any](w *World, values []T, combine func(a, b T) T) (T, error) {
	if len(values) != w.Size() {
		var zero T
		return zero, w.lengthError("ReduceScatter", len(values))
	}
	return collect(w, "ReduceScatter", nil, func(x exchange[T]) (total T, err error) {
		err = x.Step(func() {
			x.scatter(values)
			total = x.combineSubtree(0, values[x.Rank], combine)
		})
		return total, err
	})
}

// scan returns the total of the survivors before this one. The totals of subtrees go up the binomial
// tree, and what lies before each subtree comes down it.
func (x exchange[T]) scan(v T, combine func(a, b T) T) (before T) {
	children := slices.Collect(topology.Binomial.Children(x.Place, x.Survivors))
	// upTo holds the total from this rank up to each child.
	upTo, total := make([]T, len(children)), x.clone(v)
	for i, child := range children {
		var subtree T
		x.receive(x.At(child), &subtree)
		upTo[i] = x.clone(total)
		total = x.combine(total, subtree, combine)
	}
	if parent := x.At(topology.Binomial.Parent(x.Place)); x.Place > 0 {
		x.send(parent, total)
		x.receive(parent, &before)
	}
	for i, child := range slices.Backward(children) {
		// After a failure before may be missing, and a copy would pass it to the type's MarshalBinary.
		if x.Place > 0 && !x.Failed {
			upTo[i] = x.combine(x.clone(before), upTo[i], combine)
		}
		x.send(x.At(child), upTo[i])
	}
	return before
}

// combineSubtree receives a value from each survivor in a subtree of the binomial tree, and groups
// them as that tree does.
func (x exchange[T]) combineSubtree(place int, own T, combine func(a, b T) T) (total T) {
	if place == x.Place {
		total = x.clone(own)
	} else {
		x.receive(x.At(place), &total)
	}
	for child := range topology.Binomial.Children(place, x.Survivors) {
		total = x.combine(total, x.combineSubtree(child, own, combine), combine)
	}
	return total
}

// combine calls the program's function, unless a value may be missing.
func (x exchange[T]) combine(a, b T, combine func(a, b T) T) T {
	if !x.Failed {
		x.Mu.Unlocked(func() { a = combine(a, b) })
	}
	return a
}
