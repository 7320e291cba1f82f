package checkpoint

import (
	"errors"
	"strings"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
)

// A problem is one rank's disk error, in a form that an allreduce can carry.
type problem struct {
	severity severity
	// text has dirPlaceholder for the directory, so that the length of a message, and with it
	// the course of a simulation, does not depend on where that is.
	text string
}

// dirPlaceholder is in no path.
const dirPlaceholder = "\x00"

// A severity orders problems, from none to the worst.
type severity uint8

const (
	none severity = iota
	// leftover is something in an old save that was not removed.
	leftover
	// unsynced is a sound save that may not outlast a loss of power.
	unsynced
	damage
	failure
	full
	lockGone
	otherJob
)

func (d *diskStore) problemOf(err error) problem {
	if err == nil {
		return problem{}
	}
	p := problem{failure, strings.ReplaceAll(" "+err.Error(), " "+d.directory.Path, " "+dirPlaceholder)[1:]}
	switch {
	case errors.Is(err, ErrOtherJob):
		p.severity = otherJob
	case errors.Is(err, disk.ErrLockGone):
		p.severity = lockGone
	case disk.IsFull(err):
		p.severity = full
	case errors.Is(err, disk.ErrDamaged):
		p.severity = damage
	}
	return p
}

func (p problem) worse(other problem) problem {
	if other.severity > p.severity {
		return other
	}
	return p
}

// describe returns the text of a problem as the user sees it.
func (d *diskStore) describe(p problem) string {
	return strings.ReplaceAll(p.text, dirPlaceholder, d.directory.Path)
}

func (d *diskStore) errorOf(p problem) error { return problemError{p.severity, d.describe(p)} }

type problemError problem

func (e problemError) Error() string        { return "checkpoint: " + e.text }
func (e problemError) Is(target error) bool { return e.severity == otherJob && target == ErrOtherJob }

// worst agrees on the worst of the survivors' problems.
func (d *diskStore) worst(mine problem) (problem, error) {
	return rank.Allreduce(d.w, mine, problem.worse)
}

// fromLeader runs look on the first survivor, and gives its answer to all. The error
// is that of the broadcast.
func fromLeader[T any](d *diskStore, look func() (T, error)) (T, problem, error) {
	var answer struct {
		value   T
		problem problem
	}
	leader := d.w.Alive()[0]
	if d.w.Rank() == leader {
		value, err := look()
		answer.value, answer.problem = value, d.problemOf(err)
	}
	answer, err := rank.Broadcast(d.w, leader, answer)
	return answer.value, answer.problem, err
}
