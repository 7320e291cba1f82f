package whole

import (
	"fmt"
	"math"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/exact"
)

func (p *player) collective(n *node, x uint64) (result uint64, err error) {
	if n.isForeign() {
		return p.foreignCollective(n, x)
	}
	w := p.w
	alive, place := p.survivors()
	root, mine := alive[n.pick("root", len(alive))], share(x, place, len(alive))
	// Only the root's copy is right.
	rooted := x + uint64(w.Rank()^root)
	values := make([]uint64, w.Size())
	switch n.kind {
	case broadcast:
		if n.has("BroadcastInto") {
			err = rank.BroadcastInto(w, root, &rooted)
			return rooted, err
		}
		return rank.Broadcast(w, root, rooted)
	case reduce:
		if result, err = rank.Reduce(w, root, mine, add); err != nil {
			return 0, err
		}
		p.border()
		return rank.Broadcast(w, root, result)
	case allreduce:
		var sum exact.Sum
		for i := place; i < terms; i += len(alive) {
			sum.Add(1 / float64(1+mix(x, uint64(i))%1000))
		}
		sum, err = rank.Allreduce(w, sum, exact.Combine)
		return mix(x, math.Float64bits(sum.Float64())), err
	case each:
		from := p.shares(n, x)
		into := make([]uint64, len(from))
		err = rank.AllreduceEach(w, into, from, func(into, other []uint64) { addEach(into, other) })
		return total(into), err
	case scan, exscan:
		return p.scan(n, x)
	case reduceScatter:
		for r := range values {
			values[r] = mine * uint64(2*r+1)
		}
		if result, err = rank.ReduceScatter(w, values, add); err == nil && result != share(x, 0, 1)*uint64(2*w.Rank()+1) {
			err = fmt.Errorf("wrong answer: ReduceScatter, node %d, gave rank %d %016x", n.id, w.Rank(), result)
		}
		return x, err
	case allgather:
		values, err = rank.Allgather(w, mine)
		return total(values), err
	case scatter:
		for r := range values {
			values[r] = rooted + uint64(r)
		}
		result, err = rank.Scatter(w, root, values)
		return result - uint64(w.Rank()), err
	case alltoall:
		for r := range values {
			values[r] = mine
		}
		values, err = rank.Alltoall(w, values)
		return total(values), err
	default:
		return x, w.Barrier()
	}
}

// shares returns this rank's of many totals.
func (p *player) shares(n *node, x uint64) []uint64 {
	alive, place := p.survivors()
	shares := make([]uint64, 1+40*n.count)
	for i := range shares {
		shares[i] = share(x+uint64(i), place, len(alive))
	}
	return shares
}

// scan joins lists, so that their order counts. Each rank adds the terms that its list lacks.
func (p *player) scan(n *node, x uint64) (_ uint64, err error) {
	alive, place := p.survivors()
	between := func(start, end int) (list []uint64) {
		for i := start; i < end; i++ {
			list = append(list, mix(x, uint64(i)))
		}
		return list
	}
	start, end := place*terms/len(alive), (place+1)*terms/len(alive)
	list, join := between(start, end), func(a, b []uint64) []uint64 { return append(a, b...) }
	if n.kind == scan {
		list, err = rank.Scan(p.w, list, join)
	} else {
		list, err = rank.Exscan(p.w, list, join)
		end = start
	}
	for _, term := range append(list, between(end, terms)...) {
		x = mix(x, term)
	}
	return x, err
}

// A vertex is one of a tree that follows from the key of its root.
type vertex struct {
	key   uint64
	depth int
}

func (v vertex) children() (children []vertex) {
	for i := uint64(0); v.depth > 0 && i < 1+v.key%3; i++ {
		children = append(children, vertex{mix(v.key, i), v.depth - 1})
	}
	return children
}

// phase walks a tree, each vertex on the rank that its key picks.
func (p *player) phase(n *node, x uint64) (uint64, error) {
	if n.isForeign() {
		return p.foreignPhase(n, x)
	}
	alive, place := p.survivors()
	walk, sum := rank.NewPhase[vertex](p.w), uint64(0)
	visit := func(_ int, v vertex) error {
		sum += v.key
		for _, child := range v.children() {
			_ = walk.Send(alive[child.key%uint64(len(alive))], child)
		}
		return nil
	}
	release := walk.Hold()
	if place == n.pick("root", len(alive)) {
		_ = walk.Send(alive[0], vertex{x, n.count / 2})
	}
	var err error
	if p.border(); n.has("Poll") && !walk.Doomed() {
		err = walk.Poll(visit)
	}
	switch release(); {
	case err != nil:
	case n.has("RunBatches"):
		err = walk.RunBatches(func(from int, batch []vertex) error {
			for _, v := range batch {
				_ = visit(from, v)
			}
			return nil
		})
	default:
		err = walk.Run(visit)
	}
	if err != nil {
		return 0, err
	}
	p.w.Progress(int64(walk.Stats().Received), "vertices")
	p.border()
	return rank.Allreduce(p.w, sum, add)
}
