package keyed

import (
	"cmp"
	"fmt"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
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
	// course is a hash of the declarations and stages so far.
	course uint64
	// changed lists the parts of this rank that the present step has changed.
	changed []bool

	phases phases
	// stage names the stage that is running, if any.
	stage string
	// reading says that the stage may call Map.All, and ended that this was called outside one.
	reading, ended bool
	// failure is the first error of a stage or a declaration.
	failure error
	// over is set once the function has returned.
	over bool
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

func (p *Program) engine() *engine.Engine { return (*engine.Handle)(p.w).Engine() }

// Fail makes the stage that is running, and with it the job, fail with err. It is how a stage's
// function or a handler reports bad input. It ignores nil.
func (p *Program) Fail(err error) { p.failure = cmp.Or(p.failure, err) }

func (p *Program) failf(cause error, format string, args ...any) {
	p.Fail(fmt.Errorf("keyed: %w: %s", cause, fmt.Sprintf(format, args...)))
}

// isOver fails the whole rank if the program's function has returned, since nobody would look at the
// program's own failure. A crash since then may have taken entries of its maps.
func (p *Program) isOver() bool {
	if p.over {
		p.failure = (*engine.Handlers)(p.phases.handlers).Fail(fmt.Errorf(
			"keyed: %w: a Program or one of its maps was used after the function that got it from Run had returned", rank.ErrArgument))
	}
	return p.over
}

// replay comes before a declaration or a stage. It reports whether the program has made that before,
// or must not make it, and returns the result that it had.
func (p *Program) replay(description string) (result []byte, done bool) {
	p.course = hashBytes(p.course, []byte(description))
	switch {
	case p.isOver() || p.failure != nil:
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
	if p.journal.replayed < p.inherited {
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

// endStep follows a stage, or a pause in one. All ranks must agree on save.
func (p *Program) endStep(save bool) {
	for number := range p.state.Blocks() {
		if !p.changed[number] {
			p.state.Unchanged(number)
		}
		p.changed[number] = false
	}
	switch {
	case p.failure != nil:
	case save:
		p.failure = p.state.Save()
	default:
		p.failure = p.state.EndStep()
	}
}

// Save is a stage that saves the program now. With Job.Dir, the save then goes to the disk in the
// background, and is there before Run returns.
func (p *Program) Save() error {
	if _, done := p.replay("Save"); !done {
		p.agree("calls Save", nil)
		p.journal.add("Save", nil)
		p.endStep(true)
	}
	return p.failure
}

// codecOf returns nil, and fails the program, if T cannot be sent.
func codecOf[T any](p *Program) *codec.Codec[T] {
	c, err := codec.New[T]()
	if err != nil {
		p.failf(rank.ErrType, "%v", err)
	}
	return c
}
