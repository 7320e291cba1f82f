package keyed

import "github.com/ftrun/ftrun/rank"

// Once is a stage that calls f on every rank, and returns what it gave on the first survivor. R may
// be any type that package rank can send. f may read the maps with [Map.All], and make any call of
// other packages, such as a collective or a pool, but it cannot send to keys.
//
// There is no save inside f. If a crash takes the program back to before Once, f is called again.
func Once[R any](p *Program, f func() (R, error)) (R, error) {
	if f == nil {
		p.failf(rank.ErrArgument, "the function of Once is nil")
	}
	return once(p, "Once", f)
}

func once[R any](p *Program, name string, f func() (R, error)) (result R, _ error) {
	c := codecOf[R](p)
	if c == nil {
		return result, p.failure
	}
	description := describe(name, typeOf(c))
	encoded, done := p.replay(description)
	if !done {
		p.stage, p.reading = description, true
		var due bool
		encoded, due = p.fromFirst(func(first bool) ([]byte, error) {
			mine, err := f()
			if err != nil || !first {
				return nil, err
			}
			return store(c, nil, mine)
		})
		p.stage, p.reading = "", false
		p.journal.add(description, encoded)
		p.endStep(due)
	}
	if p.failure == nil {
		// The first call, too, gets a copy, so that a replay cannot differ from it.
		p.Fail(c.Restore(encoded, &result))
	}
	return result, p.failure
}

// fromFirst calls f on every rank, and returns what it gave on the first survivor. It also says whether
// any rank then saw a save due, which EndStep may be slow to notice after quick stages.
func (p *Program) fromFirst(f func(first bool) ([]byte, error)) (data []byte, due bool) {
	type outcome struct {
		data []byte
		due  bool
	}
	// If f absorbs a crash, the allreduce reports it.
	data, err := f(p.w.Rank() == p.w.Alive()[0])
	if p.Fail(err); p.failure != nil {
		return nil, false
	}
	all, err := rank.Allreduce(p.w, outcome{data, p.state.Due()}, func(a, b outcome) outcome { return outcome{a.data, a.due || b.due} })
	p.Fail(err)
	return all.data, all.due
}
