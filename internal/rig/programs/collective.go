package programs

import (
	"slices"

	"github.com/ftrun/ftrun/internal/rig/programs/oracle"
	"github.com/ftrun/ftrun/rank"
)

// An exchange is one rank's part in a collective.
type exchange[T any] struct {
	*player
	shape[T]
	c    call
	root int
	// given holds the words of the arguments, by the rank that they are for.
	given map[int][]uint64
}

// everyone is the receiver of a value that is not for one rank.
const everyone = -1

func (s shape[T]) collective(p *player, c call) error {
	x := &exchange[T]{player: p, shape: s, c: c, root: p.alive[c.root%len(p.alive)], given: map[int][]uint64{}}
	var judge func()
	err := p.blocking(string(c.kind), func() (err error) {
		judge, err = x.call()
		return err
	})
	if err == nil && judge != nil {
		judge()
	}
	for to, words := range x.given {
		id, length := x.value(p.self, to)
		p.must(oracle.CheckValue(words, id, length))
		// Whatever of it the library has yet to send must be a copy.
		oracle.Wipe(words)
	}
	return err
}

// call makes the call, and returns what judges its results if it succeeded.
func (x *exchange[T]) call() (judge func(), err error) {
	var one T
	var all []T
	switch isRoot := x.self == x.root; x.c.kind { //nolint:exhaustive // the others are no collectives
	case broadcast:
		return x.broadcast()
	case allreduceEach:
		return x.allreduceEach()
	case reduce:
		one, err = rank.Reduce(x.w, x.root, x.give(everyone), x.combine)
		if !isRoot {
			return func() { x.expectZero(one) }, err
		}
		return func() { x.expectCommonTotal(x.unwrap(one)) }, err
	case allreduce:
		one, err = rank.Allreduce(x.w, x.give(everyone), x.combine)
		return func() { x.expectCommonTotal(x.unwrap(one)) }, err
	case scan:
		one, err = rank.Scan(x.w, x.give(everyone), x.combine)
		return func() { x.expectPrefix(one, slices.Index(x.alive, x.self)+1) }, err
	case exscan:
		one, err = rank.Exscan(x.w, x.give(everyone), x.combine)
		return func() { x.expectPrefix(one, slices.Index(x.alive, x.self)) }, err
	case reduceScatter:
		one, err = rank.ReduceScatter(x.w, x.giveAll(), x.combine)
		return func() { x.expectTotal(x.unwrap(one), x.total(x.alive, x.self)) }, err
	case gather:
		if all, err = rank.Gather(x.w, x.root, x.give(everyone)); !isRoot {
			return func() { x.require(all == nil, "Gather returns nil but on the root", nil) }, err
		}
		return func() { x.expectAll(all, everyone, true) }, err
	case allgather:
		all, err = rank.Allgather(x.w, x.give(everyone))
		return func() { x.expectAll(all, everyone, false) }, err
	case scatter:
		if isRoot {
			all = x.giveAll()
		}
		one, err = rank.Scatter(x.w, x.root, all)
		return func() { x.expect(one, x.root, x.self, isRoot) }, err
	case alltoall:
		all, err = rank.Alltoall(x.w, x.giveAll())
		return func() { x.expectAll(all, x.self, true) }, err
	default:
		return nil, x.w.Barrier()
	}
}

// value says what one rank gives another. Lengths differ where they may.
func (x *exchange[T]) value(from, to int) (id uint64, length int) {
	id, length = oracle.ID(x.round, from, to), x.c.length
	switch x.c.kind { //nolint:exhaustive // the others have one length
	case allreduceEach:
		return id, length
	case gather, allgather, scatter, alltoall:
		length >>= id % 3 * 3
	case reduceScatter:
		// The values that meet in combine are equally long.
		length >>= oracle.ID(x.round, to) % 3 * 3
	}
	return id, x.fit(length)
}

func (x *exchange[T]) give(to int) T {
	x.given[to] = oracle.Value(x.value(x.self, to))
	return x.wrap(x.given[to])
}

func (x *exchange[T]) giveAll() []T {
	all := make([]T, x.ranks)
	for to := range all {
		all[to] = x.give(to)
	}
	return all
}

// expect judges a result. own says that it is the caller's argument and no copy.
func (x *exchange[T]) expect(v T, from, to int, own bool) {
	words := x.unwrap(v)
	id, length := x.value(from, to)
	x.must(oracle.CheckValue(words, id, length))
	x.require(x.flat || length == 0 || oracle.Shared(words, x.given[to]) == own, "a result shares an argument's memory only as documented", nil)
}

func (x *exchange[T]) expectZero(v T) {
	x.require(!slices.ContainsFunc(x.unwrap(v), func(word uint64) bool { return word != 0 }), "a result that stands for nothing is zero", nil)
}

func (x *exchange[T]) expectAll(all []T, to int, own bool) {
	x.require(len(all) == x.ranks, "a result has an entry for each rank", nil)
	for from, v := range all {
		if x.job.IsLost(x.self, from) {
			x.expectZero(v)
		} else {
			x.expect(v, from, to, own && from == x.self)
		}
	}
}

// combine uses its right to change both arguments and to return either.
func (x *exchange[T]) combine(a, b T) T {
	left, right := x.unwrap(a), x.unwrap(b)
	x.require(len(left) == len(right), "combine gets whole values", nil)
	kept, wiped := left, right
	if x.chance(0.5) {
		kept, wiped = right, left
	}
	operator := x.operator()
	for i := range kept {
		kept[i] = operator(left[i], right[i])
	}
	oracle.Wipe(wiped)
	return x.wrap(kept)
}

// operator returns what combines two words. It is associative only for the calls that may
// group values as they like. The others must all group them alike, wherever the ranks run.
func (x *exchange[T]) operator() func(a, b uint64) uint64 {
	switch x.c.kind { //nolint:exhaustive // the others have one grouping, or combine nothing
	case allreduceEach:
		return oracle.Add
	case scan, exscan:
		return oracle.Compose
	default:
		return oracle.Mix
	}
}

// total returns the combination of what some ranks give to one.
func (x *exchange[T]) total(givers []int, to int) []uint64 {
	ids, length := make([]uint64, len(givers)), 0
	for i, from := range givers {
		ids[i], length = x.value(from, to)
	}
	return oracle.FoldInPairs(ids, length, x.operator())
}

func (x *exchange[T]) expectTotal(words, want []uint64) {
	x.require(slices.Equal(words, want), "a total combines the survivors' values in their order and groups", nil)
	for _, given := range x.given {
		x.require(!oracle.Shared(words, given), "a total shares no memory with the argument", nil)
	}
	x.count(string(x.c.kind)+" combines after a crash", len(x.alive) > 2 && len(x.alive) < x.ranks)
	x.count(string(x.c.kind)+" combines among more than 16 ranks", len(x.alive) > 16)
}

// expectCommonTotal judges the total of all survivors, which is worked out once in a round.
func (x *exchange[T]) expectCommonTotal(words []uint64) {
	if x.totals[x.round] == nil {
		x.totals[x.round] = x.total(x.alive, everyone)
	}
	x.expectTotal(words, x.totals[x.round])
}

// expectPrefix judges the total of the first so many survivors.
func (x *exchange[T]) expectPrefix(v T, survivors int) {
	if survivors > 0 {
		x.expectTotal(x.unwrap(v), x.total(x.alive[:survivors], everyone))
		return
	}
	x.expectZero(v)
	x.count("Exscan begins above a lost rank", x.self > 0)
}

// broadcast mixes Broadcast and BroadcastInto, which match each other.
func (x *exchange[T]) broadcast() (judge func(), err error) {
	var v T
	if x.self == x.root {
		v = x.give(everyone)
	}
	judge = func() { x.expect(v, x.root, everyone, x.self == x.root) }
	if x.chance(0.4) {
		v, err = rank.Broadcast(x.w, x.root, v)
		return judge, err
	}
	slice, guarded := any(&v).(*[]uint64)
	if !guarded || x.self == x.root {
		return judge, rank.BroadcastInto(x.w, x.root, &v)
	}
	room := max(x.c.length+x.IntN(4)-1, 0)
	guard := oracle.NewGuard(room/2, room)
	*slice = guard.Room
	if err = rank.BroadcastInto(x.w, x.root, &v); err == nil {
		x.must(guard.Filled(*slice))
		x.count("a broadcast into the caller's memory", room >= x.c.length)
	}
	x.watch(guard, min(room, x.c.length))
	return judge, err
}

// watch checks that a call wrote at most so many words, and writes none later.
func (p *player) watch(guard oracle.Guard, written int) {
	p.must(guard.Spared(written))
	left := slices.Clone(guard.Room[:written])
	p.rechecks = append(p.rechecks, func() error {
		p.require(slices.Equal(left, guard.Room[:written]), "a call writes nothing after it has returned", nil)
		return guard.Spared(written)
	})
}

func (x *exchange[T]) allreduceEach() (judge func(), err error) {
	from, guard := oracle.Value(x.value(x.self, everyone)), oracle.NewGuard(x.c.length, x.c.length)
	if x.given[everyone] = from; x.c.form == boxedForm && x.c.length < 100 {
		err = allreducePointers(x.w, guard.Room, from)
	} else {
		err = rank.AllreduceEach(x.w, guard.Room, from, func(into, other []uint64) {
			x.require(len(into) == len(other), "combine gets equally long pieces", nil)
			for i, word := range other {
				into[i] += word
			}
		})
	}
	x.watch(guard, x.c.length)
	return func() { x.expectCommonTotal(guard.Room) }, err
}

// allreducePointers adds up elements that are not flat.
func allreducePointers(w *rank.World, into, from []uint64) error {
	totals, terms := make([]*uint64, len(from)), make([]*uint64, len(from))
	for i := range from {
		terms[i] = &from[i]
	}
	err := rank.AllreduceEach(w, totals, terms, func(into, other []*uint64) {
		for i, word := range other {
			*into[i] += *word
		}
	})
	for i := 0; err == nil && i < len(into); i++ {
		// This shows in from, if the total is no copy.
		into[i], *totals[i] = *totals[i], 0
	}
	return err
}
