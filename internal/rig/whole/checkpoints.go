package whole

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// A block holds one number.
type block[B any] interface {
	*B
	init(uint64)
	get() uint64
	set(uint64)
}

// A cell has no pointers.
type cell struct{ value uint64 }

func (c *cell) init(v uint64) { c.value = v }
func (c *cell) get() uint64   { return c.value }
func (c *cell) set(v uint64)  { c.value = v }

// A grid is written through a row, a pointer and a map, and read through other views of
// the same memory.
type grid struct {
	rows        [][]uint64
	data        []uint64
	corner      *uint64
	notes, same map[int]uint64
}

func (g *grid) init(v uint64) {
	g.data, g.notes = make([]uint64, 4), map[int]uint64{}
	g.rows, g.corner, g.same = [][]uint64{g.data[:2], g.data[2:]}, &g.data[3], g.notes
	g.set(v)
}

func (g *grid) get() uint64  { return g.data[2] + g.rows[1][1] + g.same[0] }
func (g *grid) set(v uint64) { g.rows[1][0], *g.corner, g.notes[0] = v, v>>1, v>>2 }

func (p *player) checkpoints(n *node, x uint64) (uint64, error) {
	defer p.enter(n)()
	switch {
	case n.isForeign():
		return runSteps(p, n, x, foreignCheckpoint)
	case n.has("aliases"):
		return runSteps(p, n, x, goCheckpoint[grid])
	}
	return runSteps(p, n, x, goCheckpoint[cell])
}

// A state is a checkpoint.State or a foreignState.
type state[B any] interface {
	Blocks() iter.Seq2[int, *B]
	Block(number int) *B
	Owner(number int) int
	Unchanged(number int)
	Step() int
	FirstStep() int
	EndStep() error
	Save() error
}

// A runner runs a job with a shared variable.
type runner[B any] func(w *rank.World, job checkpoint.Job[B], shared *uint64, work func(state[B]) error) error

func goCheckpoint[B any](w *rank.World, job checkpoint.Job[B], shared *uint64, work func(state[B]) error) error {
	job.Shared = checkpoint.Var(shared)
	return checkpoint.Run(w, job, func(s *checkpoint.State[B]) error { return work(s) })
}

// A stepper is one call of checkpoint.Run's function.
type stepper[B any, P block[B]] struct {
	*player
	state[B]
	n   *node
	job checkpoint.Job[B]
	// hurried is set once a step has been too short for its end to be sure to save by time.
	hurried bool
	// mixOuterBlocks is nil unless the call is inside another checkpoint.
	mixOuterBlocks func(uint64) (uint64, error)
}

func runSteps[B any, P block[B]](p *player, n *node, x uint64, run runner[B]) (result uint64, err error) {
	shared := x
	job := checkpoint.Job[B]{
		Blocks: 1 + n.pick("Blocks", 6), Every: 1 + n.pick("Every", 6)%4, Copies: n.pick("Copies", 3),
		Init: func(number int) (b B, _ error) {
			P(&b).init(mix(x, uint64(number)))
			return b, nil
		},
	}
	if n.has("Steps") {
		job.Steps = n.count
	}
	if job.Dir, job.Name, job.Params = p.storage(n, x); n.stored {
		job.Every = 1 + n.pick("Every", 4)/3
	}
	switch n.pace {
	case byInterval:
		job.Every, job.Interval = 3*n.pick("Every", 2), p.lasts(saveInterval)
	case onDemand:
		job.Every = checkpoint.OnDemand
	case byCount:
	}
	leave := p.entersRun(n, x, job.Dir, job.Blocks)
	err = run(p.w, job, &shared, func(state state[B]) (err error) {
		if p.resumed(state.FirstStep()); state.FirstStep() > 0 {
			p.countIfForeign(n, "goes on from disk")
		}
		if p.mixBlocks != nil {
			p.countIfForeign(n, "runs inside another")
		}
		s := &stepper[B, P]{player: p, state: state, n: n, job: job, mixOuterBlocks: p.mixBlocks}
		p.mixBlocks = s.sum
		defer func() { p.mixBlocks = s.mixOuterBlocks }()
		for s.Step() < n.count && err == nil {
			began := time.Now()
			if shared, err = s.step(shared); err == nil {
				err = s.endStep(began)
			}
		}
		if err == nil {
			result, err = s.sum(shared)
		}
		if err == nil {
			result, err = s.sequence(n.finale, result)
		}
		return err
	})
	leave(err)
	return result, err
}

func (s *stepper[B, P]) step(x uint64) (_ uint64, err error) {
	if x, err = s.round(s.Step(), s.n.body, x); err != nil {
		// Ranks begin the first step together, and nothing there parts them but other calls.
		if s.Step() == 0 && !slices.ContainsFunc(s.n.body, func(n node) bool { return !n.kind.isPool() }) {
			return 0, errors.New("a call that all were inside has failed: " + err.Error())
		}
		return 0, err
	}
	switch s.n.pick("halo", 5) {
	case 0:
	case 1:
		x, err = s.broadcastFirst(x)
	default:
		err = s.exchangeHalo()
	}
	if err == nil && s.mixOuterBlocks != nil && s.n.has("reads outer blocks") {
		x, err = s.mixOuterBlocks(x)
	}
	for number := range s.Blocks() {
		s.change(number, x)
	}
	if err == nil && s.n.pick("sum", 3) == 0 {
		x, err = s.sum(x)
	}
	return x, err
}

// change mixes a block with x, unless it rests in this step. Most that do are declared unchanged.
func (s *stepper[B, P]) change(number int, x uint64) {
	switch h := mix(mix(s.n.choice, uint64(number)), uint64(s.Step())); {
	case !s.n.sparse || h%5 < 2:
		b := P(s.Block(number))
		b.set(mix(b.get(), x))
	case h>>8%4 > 0:
		s.Unchanged(number)
	}
}

// slowStep is so long that the ranks compare their clocks after each such step.
const slowStep = 20 * time.Millisecond

func (s *stepper[B, P]) endStep(began time.Time) error {
	if s.border(); s.n.has("computes") {
		s.sleep(s.pause(uint64(s.Step()), time.Second))
	}
	h, end := mix(s.n.choice, uint64(s.Step())), s.EndStep
	if s.n.pace == byInterval && h%3 > 0 {
		s.sleep(saveInterval)
	}
	s.hurried = s.hurried || time.Since(began) < max(s.job.Interval, slowStep)
	next := s.Step() + 1
	saves := next == s.job.Steps || s.job.Every > 0 && next%s.job.Every == 0 || s.n.pace == byInterval && !s.hurried
	if s.n.pace == onDemand && h%3 > 0 {
		saves, end = true, s.Save
	}
	heard := slices.ContainsFunc(s.w.Alive(), s.w.KnownDead)
	err := end()
	if err == nil && saves {
		s.mustHaveSaved(next)
	}
	if heard && err == nil {
		return errors.New("EndStep passed over a crash that the rank had heard of")
	} else if heard {
		s.count("EndStep reports a crash that the rank had heard of")
	}
	return err
}

// broadcastFirst mixes x with the first block.
func (s *stepper[B, P]) broadcastFirst(x uint64) (uint64, error) {
	var v uint64
	if b := s.Block(0); b != nil {
		v = P(b).get()
	}
	s.border()
	v, err := rank.Broadcast(s.w, s.Owner(0), v)
	return mix(x, v), err
}

// exchangeHalo mixes each block with the one before it.
func (s *stepper[B, P]) exchangeHalo() (err error) {
	var values []uint64
	for _, b := range s.Blocks() {
		values = append(values, P(b).get())
	}
	sent := make(chan error, 1)
	send := func() (err error) {
		i := 0
		for number := range s.Blocks() {
			next := (number + 1) % s.job.Blocks
			err, i = cmp.Or(err, s.send(s.n, s.Owner(next), firstHaloTag+next, values[i])), i+1
		}
		return err
	}
	if s.border(); s.n.pick("sends aside", 3) > 0 {
		sent <- send()
	} else {
		// These may leave after the rank has been told of a crash.
		go func() {
			defer close(sent)
			s.sleep(s.pause(uint64(s.Step()), 10*time.Second))
			sent <- send()
		}()
	}
	for number := range s.Blocks() {
		var v uint64
		if v, err = s.receive(s.n, s.Owner((number+s.job.Blocks-1)%s.job.Blocks), firstHaloTag+number); err != nil {
			break
		}
		s.change(number, v)
	}
	sendErr := <-sent
	s.sleep(0)
	if errors.Is(sendErr, rank.ErrLost) && rank.IsCrash(err) {
		return err
	}
	return cmp.Or(sendErr, err)
}

// sum mixes x with all blocks.
func (s *stepper[B, P]) sum(x uint64) (uint64, error) {
	var sum uint64
	for number := range s.Blocks() {
		sum += P(s.Block(number)).get()
	}
	s.border()
	sum, err := rank.Allreduce(s.w, sum, add)
	return mix(x, sum), err
}
