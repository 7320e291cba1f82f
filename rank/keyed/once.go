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
		p.agree("calls "+description, nil)
	}
	if !done && p.failure == nil {
		p.stage, p.reading = description, true
		// If f absorbs a crash, the agreement after it reports that.
		mine, err := f()
		if err == nil && p.first() {
			encoded, err = store(c, nil, mine)
		}
		p.Fail(err)
		p.stage, p.reading = "", false
		all := p.agree("ends "+description, encoded)
		encoded = all.data
		p.journal.add(description, encoded)
		p.endStep(all.due)
	}
	if p.failure == nil {
		// The first call, too, gets a copy, so that a replay cannot differ from it.
		p.Fail(c.Restore(encoded, &result))
	}
	return result, p.failure
}
