package whole

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/rank"
)

// A division puts the survivors into some groups or teams.
type division struct {
	colours, colour, key int
	// members holds the ranks of this colour in their new order, and is nil for rank.NoColour.
	members []int
}

// divide makes no more colours than there are pieces of work, and may leave a rank out.
func (p *player) divide(n *node, pieces int) division {
	alive, _ := p.survivors()
	if len(alive) > 2 && n.pick("NoColour", 4) == 0 {
		left := n.pick("left out", len(alive))
		alive = slices.Delete(alive, left, left+1)
	}
	d := division{colours: min(pieces, len(alive)), colour: rank.NoColour}
	colourOf := func(place int) int {
		if n.has("in runs") {
			return place * d.colours / len(alive)
		}
		return place % d.colours
	}
	keyOf := func(rank int) int { return int(mix(n.choice, uint64(rank))%3) - 1 }
	if place := slices.Index(alive, p.w.Rank()); place >= 0 {
		d.colour, d.key = colourOf(place), keyOf(p.w.Rank())
	}
	for place, rank := range alive {
		if colourOf(place) == d.colour {
			d.members = append(d.members, rank)
		}
	}
	slices.SortStableFunc(d.members, func(a, b int) int { return keyOf(a) - keyOf(b) })
	return d
}

// check compares a new World with what the division should have made.
func (d division) check(parent, made *rank.World) error {
	if made == nil && d.members == nil || made != nil && made.Size() == len(d.members) && d.members[made.Rank()] == parent.Rank() {
		return nil
	}
	return fmt.Errorf("a split has wrong members: rank %d should be among %v", parent.Rank(), d.members)
}

// in returns the player of a group.
func (p *player) in(group *rank.World) *player {
	member := *p
	member.w, member.inGroup = group, true
	return &member
}

func (p *player) splitBy(colour, key int) (*rank.World, error) {
	p.beforeSplit()
	group, err := p.w.Split(colour, key)
	if rank.IsCrash(err) {
		p.count("a crash during a split" + p.of())
	}
	return group, err
}

// of says what kind of World the player has.
func (p *player) of() string {
	switch {
	case p.inGroup:
		return " of a group"
	case p.team != 0:
		return " of a team"
	}
	return " of the job"
}

// split deals the node's pieces to groups, each of which runs the body for its own.
func (p *player) split(n *node, x uint64) (uint64, error) {
	d := p.divide(n, n.count)
	group, err := p.splitBy(d.colour, d.key)
	if err != nil {
		return 0, err
	}
	if err := d.check(p.w, group); err != nil {
		return 0, err
	}
	var sum uint64
	for piece := d.colour; group != nil && piece < n.count; piece += d.colours {
		result, err := p.in(group).round(piece, n.body, mix(x, uint64(piece)))
		if err != nil {
			return 0, err
		}
		if group.Rank() == group.Size()-1 {
			sum += result
		}
	}
	p.border()
	return rank.Allreduce(p.w, sum, add)
}

// A lattice is three groups that overlap. Its last row may be short.
type lattice struct{ row, column, all *rank.World }

func (p *player) newLattice(n *node) (l lattice, err error) {
	_, place := p.survivors()
	width := 1 + n.pick("width", 3)
	if l.row, err = p.splitBy(place/width, 0); err == nil {
		l.column, err = p.splitBy(place%width, 0)
	}
	if err == nil {
		l.all, err = p.splitBy(0, -place)
	}
	return l, err
}

// overlap has messages with one tag under way in four Worlds during its body, which runs on one of them.
func (p *player) overlap(n *node, x uint64) (uint64, error) {
	l, err := p.newLattice(n)
	if err != nil {
		return 0, err
	}
	lost, players := len(p.job.Lost()), []*player{p, p.in(l.row), p.in(l.column), p.in(l.all)}
	tag, sources := firstSpanTag+int(n.id), make([]int, len(players))
	// Only a World's second message to a rank may join an open batch.
	for turn := range 2 * len(players) {
		i := turn % len(players)
		previous, next := players[i].neighbours()
		if sources[i], err = previous, players[i].send(n, next, tag, x+uint64(i)); err != nil {
			return 0, err
		}
	}
	result, err := players[n.runsOn()].sequence(n.body, x)
	if err != nil {
		return 0, err
	}
	if len(p.job.Lost()) > lost {
		if err := p.checkStale(l.row); err != nil {
			return 0, err
		}
		if l, err = p.newLattice(n); err != nil {
			return 0, err
		}
		players = players[:1]
	}
	for turn := 2*len(players) - 1; turn >= 0; turn-- {
		i := turn % len(players)
		q := players[i]
		if p.border(); slices.Contains(q.w.Lost(), sources[i]) {
			continue
		}
		if v, err := q.receive(n, sources[i], tag); err != nil {
			return 0, err
		} else if v != x+uint64(i) {
			return 0, fmt.Errorf("wrong answer: World %d of node %d has a message from elsewhere", i, n.id)
		}
	}
	sum, err := p.sumOver(l, x)
	return mix(result, sum), err
}

// runsOn picks the World of an overlap's body. Zero is the one that was split.
func (n *node) runsOn() int { return max(n.pick("World", 6)-2, 0) }

// checkStale uses a group after a crash that a call has absorbed. A step gets the crash instead.
func (p *player) checkStale(group *rank.World) error {
	sendErr, err := rank.Send(group, 0, ringTag, uint64(0)), group.Barrier()
	switch {
	case errors.Is(sendErr, rank.ErrStale) && errors.Is(err, rank.ErrStale) && !p.inStep():
		p.count("a group is stale")
		return nil
	case sendErr != nil || err == nil:
		return fmt.Errorf("a stale group is used: Send gives %v, and Barrier %v", sendErr, err) //nolint:errorlint // neither may pass for a crash
	}
	p.count("a step uses a stale group")
	return err
}

// inStep reports whether a checkpoint or a keyed program of this job is around the player.
func (p *player) inStep() bool { return p.mixBlocks != nil || p.keyed != nil }

// sumOver adds shares along the rows, and then along the first column, which meets them all.
func (p *player) sumOver(l lattice, x uint64) (uint64, error) {
	alive, place := p.survivors()
	sum, err := rank.Allreduce(l.row, share(x, place, len(alive)), add)
	if p.border(); err == nil {
		sum, err = rank.Allreduce(l.column, sum, add)
	}
	if p.border(); err == nil {
		sum, err = rank.Broadcast(l.all, l.all.Size()-1, sum)
	}
	return sum, err
}

// request has an allreduce under way during its body, and starts that again if it has become stale.
func (p *player) request(n *node, x uint64) (uint64, error) {
	lost := len(p.job.Lost())
	r, err := p.start(n, x)
	if err != nil {
		return 0, err
	}
	result, err := p.sequence(n.body, x)
	if err != nil {
		return 0, err
	}
	sums, err := p.wait(n, r)
	if stale := len(p.job.Lost()) > lost; stale && err == nil {
		return 0, errors.New("a stale request has a result")
	} else if stale && errors.Is(err, rank.ErrStale) && !p.inStep() {
		p.count("a request is stale")
		if r, err = p.start(n, x); err == nil {
			sums, err = p.wait(n, r)
		}
	}
	if rank.IsCrash(err) {
		p.count("Wait reports a crash" + p.of())
	}
	return mix(result, total(sums)), err
}

func (p *player) start(n *node, x uint64) (*rank.Request[[]uint64], error) {
	shares := p.shares(n, x)
	defer clear(shares)
	return rank.StartAllreduce(p.w, shares, func(a, b []uint64) []uint64 {
		if n.has("slow combine") {
			p.sleep(p.pause(a[0], saveInterval))
		}
		return addEach(a, b)
	})
}

// wait may poll first, which shows that the request goes on by itself.
func (p *player) wait(n *node, r *rank.Request[[]uint64]) ([]uint64, error) {
	// The loop ends with the collective, a crash, or the job's time-out.
	for pause := saveInterval >> 12; n.has("Done") && !r.Done(); pause = min(2*pause, 10*saveInterval) {
		p.sleep(pause)
	}
	p.border()
	return r.Wait()
}
