package keyed

import (
	"cmp"
	"fmt"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// A Program is one call of the function that was given to Run. It and its maps are good until
// that returns.
type Program struct {
	w       *rank.World
	job     Job
	state   *checkpoint.State[part]
	journal *journal
	// inherited is how much of the journal comes from an earlier job.
	inherited int
	// owners holds the rank of each part, by its place in its block and then by block.
	owners [partsPerBlock][]int32
	maps   int
	// changed lists the parts of this rank that the present step has changed.
	changed []bool

	phases phases
	// stage names the stage that is running, if any.
	stage string
	// reading says that the stage may call Map.All, and ended that this was called outside one.
	reading, ended bool
	// failure is the first error of a stage or a declaration.
	failure error
}

func newProgram(w *rank.World, job Job, state *checkpoint.State[part], history *journal) *Program {
	p := &Program{w: w, job: job, state: state, journal: history, changed: make([]bool, job.Blocks*partsPerBlock)}
	for place := range p.owners {
		p.owners[place] = make([]int32, job.Blocks)
		for block := range job.Blocks {
			p.owners[place][block] = int32(state.Owner(partOf(block, place)))
		}
	}
	p.phases.init(p)
	return p
}

// Fail makes the stage that is running, and with it the job, fail with err. It is how a stage's
// function or a handler reports bad input. It ignores nil.
func (p *Program) Fail(err error) { p.failure = cmp.Or(p.failure, err) }

func (p *Program) failf(cause error, format string, args ...any) {
	p.Fail(fmt.Errorf("keyed: %w: %s", cause, fmt.Sprintf(format, args...)))
}

// replay comes before a declaration or a stage. It reports whether the program has made that before,
// or must not make it, and returns the result that it had.
func (p *Program) replay(description string) (result []byte, done bool) {
	switch {
	case p.failure != nil:
	case p.stage != "":
		p.failf(rank.ErrBusy, "%s was called inside %s", withoutFingerprints(description), withoutFingerprints(p.stage))
	case p.ended:
		p.failf(rank.ErrArgument, "%s follows a call of All, which must be inside Once or after the last stage", withoutFingerprints(description))
	case !p.journal.replaying():
		return nil, false
	default:
		recorded, result, end := p.journal.peek()
		if recorded != description {
			p.diverge("calls " + description)
		}
		p.journal.replayed = end
		return result, true
	}
	return nil, true
}

// diverge fails a program that does something else than it did before.
func (p *Program) diverge(does string) {
	did, _, _ := p.journal.peek()
	if does, did = withoutFingerprints(does), withoutFingerprints(did); does == "calls "+did {
		did += " with other definitions of its types"
	}
	if p.state.FirstStep() > 0 {
		p.failf(checkpoint.ErrOtherJob, "the program %s where the one that was saved in %s called %s; remove the saves or choose another directory", does, p.job.Dir, did)
	} else {
		p.failf(rank.ErrMismatch, "the program %s where it called %s before the crash; its course must depend only on its input and on the results of its stages", does, did)
	}
}

// declare records a map or a handler.
func (p *Program) declare(description string) {
	if _, done := p.replay(description); !done {
		p.journal.add(description, nil)
	}
}

// endStep follows a stage, or a pause in one. end is the State's EndStep or Save.
func (p *Program) endStep(end func() error) error {
	for number := range p.state.Blocks() {
		if !p.changed[number] {
			p.state.Unchanged(number)
		}
		p.changed[number] = false
	}
	if p.failure == nil {
		p.Fail(end())
	}
	return p.failure
}

// Save is a stage that saves the program now. With Job.Dir, the save then goes to the disk in the
// background, and is there before Run returns.
func (p *Program) Save() error {
	if _, done := p.replay("Save"); done {
		return p.failure
	}
	p.journal.add("Save", nil)
	return p.endStep(p.state.Save)
}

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
		encoded = p.fromFirst(func(first bool) ([]byte, error) {
			mine, err := f()
			if err != nil || !first {
				return nil, err
			}
			return store(c, nil, mine)
		})
		p.stage, p.reading = "", false
		p.journal.add(description, encoded)
		_ = p.endStep(p.state.EndStep) // That is p.failure.
	}
	if p.failure == nil {
		// The first call, too, gets a copy, so that a replay cannot differ from it.
		p.Fail(c.Restore(encoded, &result))
	}
	return result, p.failure
}

// fromFirst calls f on every rank, and returns what it gave on the first survivor.
func (p *Program) fromFirst(f func(first bool) ([]byte, error)) []byte {
	// If f absorbs a crash, the broadcast reports it.
	first := p.w.Alive()[0]
	data, err := f(p.w.Rank() == first)
	if p.Fail(err); p.failure == nil {
		data, err = rank.Broadcast(p.w, first, data)
		p.Fail(err)
	}
	return data
}

// codecOf returns nil, and fails the program, if T cannot be sent.
func codecOf[T any](p *Program) *codec.Codec[T] {
	c, err := codec.New[T]()
	if err != nil {
		p.failf(rank.ErrType, "%v", err)
	}
	return c
}
