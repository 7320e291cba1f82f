package whole

import (
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
)

// A bufferCall is a collective on the program's buffers. Every rank can tell what each other passes,
// and so what it must get itself.
type bufferCall struct {
	*player
	n    *node
	x    uint64
	root int
	// user says that the operation is the program's own, and not a sum.
	user bool
	// from and into hold one buffer, or one for each rank, or none where only the root has any.
	from, into [][]uint64
}

// foreignCollective checks the call's buffers, and returns x.
func (p *player) foreignCollective(n *node, x uint64) (uint64, error) {
	alive := p.w.Alive()
	c := &bufferCall{player: p, n: n, x: x, root: alive[n.pick("root", len(alive))]}
	c.user = n.kind == allreduce || n.kind != each && n.has("user operation")
	want := c.results()
	c.from = c.inputs()
	for _, part := range want {
		c.into = append(c.into, series(junk, len(part)))
	}
	call, inPlace := c.callGo, false
	if !p.speaksGo(n) {
		call, inPlace = c.callForeign, c.placeInputs()
	}
	switch err := call(); {
	case (err != nil || !inPlace) && !equalParts(c.from, c.inputs()):
		return 0, fmt.Errorf("an input is changed by %s, node %d, with the error %v", n.kind, n.id, err) //nolint:errorlint // it must not pass for a crash
	case err != nil:
		if inPlace && rank.IsCrash(err) {
			p.count("a crash in a foreign collective in place")
		}
		return 0, err
	case !equalParts(c.into, want):
		return 0, fmt.Errorf("wrong answer: the foreign %s, node %d, gave rank %d %.4x", n.kind, n.id, p.w.Rank(), c.into)
	case len(want) > len(alive):
		p.count("a foreign collective has parts for lost ranks")
	case n.isMixed() && len(alive) > 2:
		p.count("Go's collective meets a foreign one" + p.of())
	}
	return x, nil
}

func equalParts(a, b [][]uint64) bool { return slices.EqualFunc(a, b, slices.Equal) }

// part returns what one rank has for another, which is 0 if it is for all. Its length may be zero, and
// differs between ranks where the call allows that.
func (c *bufferCall) part(from, to int) []uint64 {
	length := c.n.count * c.n.count * c.n.count
	switch c.n.kind {
	case gather, allgather, scatter, alltoall:
		length = length/4 + (from+to)%3
	case reduceScatter:
		length = length/4 + to%3
	default:
	}
	return series(mix(mix(c.x, uint64(from)), uint64(to)), length)
}

// byRank returns a part for each rank, lost or not.
func (c *bufferCall) byRank(part func(r int) []uint64) (parts [][]uint64) {
	for r := range c.w.Size() {
		parts = append(parts, part(r))
	}
	return parts
}

func (c *bufferCall) inputs() [][]uint64 {
	self := c.w.Rank()
	switch k := c.n.kind; {
	case (k == broadcast || k == scatter) && self != c.root:
		return nil
	case k == scatter || k == alltoall || k == reduceScatter:
		return c.byRank(func(to int) []uint64 { return c.part(self, to) })
	}
	return [][]uint64{c.part(self, 0)}
}

func (c *bufferCall) results() [][]uint64 {
	alive, place := c.survivors()
	self, to := c.w.Rank(), 0
	if k := c.n.kind; (k == gather || k == reduce) && self != c.root {
		return nil
	} else if k == scatter || k == alltoall || k == reduceScatter {
		to = self
	}
	switch c.n.kind {
	case broadcast, scatter:
		return [][]uint64{c.part(c.root, to)}
	case gather, allgather, alltoall:
		return c.byRank(func(from int) []uint64 {
			part := c.part(from, to)
			if !slices.Contains(alive, from) {
				clear(part)
			}
			return part
		})
	case scan:
		alive = alive[:place+1]
	case exscan:
		alive = alive[:place]
	default:
	}
	total := make([]uint64, len(c.part(self, to)))
	for i, from := range alive {
		if part := c.part(from, to); i == 0 {
			total = part
		} else {
			total = c.combine(total, part)
		}
	}
	return [][]uint64{total}
}

// combine leaves its result in later. The user's operation takes the halves of a number for a linear
// function, and composes those, so the order of the ranks counts.
func (c *bufferCall) combine(earlier, later []uint64) []uint64 {
	if !c.user {
		return addEach(later, earlier)
	}
	for i, first := range earlier {
		factor := later[i]>>32 | 1
		later[i] = (first>>32|1)*factor<<32 | uint64(uint32(first*factor+later[i]))
	}
	return later
}

// placeInputs may move the inputs into the buffers for the results, and reports whether it has.
func (c *bufferCall) placeInputs() bool {
	if c.from == nil || c.into == nil || c.n.kind != broadcast && !c.n.has("in place") {
		return false
	}
	switch self := c.w.Rank(); c.n.kind {
	case gather, allgather:
		c.into[self] = c.from[0]
	case scatter, reduceScatter:
		c.into[0] = c.from[self]
	default:
		c.into = c.from
	}
	return true
}

func (c *bufferCall) callForeign() error {
	t, operation := foreign.Uint64, foreign.Operation{Operator: foreign.Sum}
	if c.user {
		operation.User = func(earlier, later foreign.Buffer) { c.combine(wordsOf(earlier.Bytes), wordsOf(later.Bytes)) }
		if !c.n.isMixed() && c.n.has("Pickle") {
			t = foreign.Pickle
		}
	}
	convert := func(parts [][]uint64) (first foreign.Buffer, all foreign.Parts) {
		first.Type, all.Type = t, t
		for _, part := range parts {
			all.Bytes = append(all.Bytes, bytesOf(part))
			first = all.At(0)
		}
		return first, all
	}
	from, fromParts := convert(c.from)
	into, intoParts := convert(c.into)
	switch w := c.w; c.n.kind {
	case broadcast:
		return foreign.Broadcast(w, c.root, into)
	case gather:
		return foreign.Gather(w, c.root, from, intoParts)
	case allgather:
		return foreign.Allgather(w, from, intoParts)
	case scatter:
		return foreign.Scatter(w, c.root, fromParts, into)
	case alltoall:
		return foreign.Alltoall(w, fromParts, intoParts)
	case reduceScatter:
		return foreign.ReduceScatter(w, fromParts, into, operation)
	default:
		return foreign.Reduce(w, reductions[c.n.kind], c.root, from, into, operation)
	}
}

var reductions = map[kind]foreign.Reduction{
	allreduce: foreign.ToAll, each: foreign.ToAll, reduce: foreign.ToRoot, scan: foreign.Scan, exscan: foreign.Exscan,
}

// callGo makes the call that callForeign is meant to match, and stores its result as that does.
func (c *bufferCall) callGo() (err error) {
	var from []uint64
	if c.from != nil {
		from = c.from[0]
	}
	got := make([][]uint64, 1)
	switch w := c.w; c.n.kind {
	case each:
		return rank.AllreduceEach(w, c.into[0], from, func(into, other []uint64) { addEach(into, other) })
	case broadcast:
		got[0], err = rank.Broadcast(w, c.root, from)
	case gather:
		got, err = rank.Gather(w, c.root, from)
	case allgather:
		got, err = rank.Allgather(w, from)
	case scatter:
		got[0], err = rank.Scatter(w, c.root, c.from)
	case alltoall:
		got, err = rank.Alltoall(w, c.from)
	case reduceScatter:
		got[0], err = rank.ReduceScatter(w, c.from, c.combine)
	case allreduce:
		got[0], err = rank.Allreduce(w, from, c.combine)
	case reduce:
		got[0], err = rank.Reduce(w, c.root, from, c.combine)
	case scan:
		got[0], err = rank.Scan(w, from, c.combine)
	default:
		got[0], err = rank.Exscan(w, from, c.combine)
	}
	for i := 0; i < len(c.into) && err == nil; i++ {
		clear(c.into[i][copy(c.into[i], got[i]):])
	}
	return err
}
