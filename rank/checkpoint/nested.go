package checkpoint

import (
	"slices"
	"sync"

	"github.com/ftrun/ftrun/internal/engine"
)

// working holds, for the *engine.Engine of each job or team, the innermost manager whose function is running.
var working sync.Map

// nesting is what a Run knows of the Runs around it and inside it.
type nesting struct {
	// outer is nil unless the function of another Run has called this one.
	outer *manager
	// path tells this call from all others inside the outermost Run, and is the same when a
	// step is done again. For each outer Run it has the step, and the call's number in it.
	path []int
	// calls counts the inner Runs of the present step.
	calls map[callSite]int
	// abandoned holds the directories of the inner Runs that a crash has ended, with their
	// paths. Runs that are nested have one map in common.
	abandoned map[string][]int
}

type callSite struct {
	step int
	dir  string
}

// nest links a Run to the one whose function has called it, if there is one.
func (m *manager) nest() {
	m.calls = map[callSite]int{}
	found, nested := working.Load(m.engine)
	if !nested {
		m.abandoned = map[string][]int{}
		return
	}
	outer := found.(*manager)
	site := callSite{outer.position(), m.dir}
	outer.calls[site]++
	m.outer, m.abandoned = outer, outer.abandoned
	m.path = append(slices.Clone(outer.path), site.step, outer.calls[site])
	// A program may use one directory for every call, and empty it after each success.
	if path, left := m.abandoned[m.dir]; left && !slices.Equal(path, m.path) {
		m.warn("%s holds the saves of a later call of Run, so it is not used until that call; give each call in a step its own directory", m.dir)
		m.dir = ""
	}
}

// position is the step, or for a keyed program the stage, which may take any number of steps.
func (m *manager) position() int {
	if log := m.shared.log; log != nil {
		return int(log.Position())
	}
	return m.step
}

// aroundTeam returns the Runs whose functions have called Teams to get to this one.
func (m *manager) aroundTeam() (around []*manager) {
	for e := m.engine.Parent; e != nil; e = e.Parent {
		found, _ := working.Load(e)
		for o, _ := found.(*manager); o != nil; o = o.outer {
			around = append(around, o)
		}
	}
	return around
}

// stepsAroundTeam returns where those stand, the outermost first.
func (m *manager) stepsAroundTeam() (steps []int) {
	for _, o := range slices.Backward(m.aroundTeam()) {
		steps = append(steps, o.position())
	}
	return steps
}

// outerUnsaved reports whether stopping now would cost an outer Run with a directory some
// of its steps. It can save those only when its present step has ended.
func (m *manager) outerUnsaved() bool {
	for o := m.outer; o != nil; o = o.outer {
		if o.hasUnsavedSteps() {
			return true
		}
	}
	// A team cannot have a Run around it begin a write, since that takes all the ranks.
	return slices.ContainsFunc(m.aroundTeam(), func(o *manager) bool { return o.hasUnsavedSteps() || o.store != nil && !o.store.ownPartWritten() })
}

func (m *manager) hasUnsavedSteps() bool {
	return m.store != nil && m.step > 0 && (m.saved == nil || m.saved.step < m.step)
}

// call runs the program's function.
func (m *manager) call(work func() error) error {
	clear(m.calls)
	working.Store(m.engine, m)
	if m.outer == nil {
		defer working.Delete(m.engine)
	} else {
		defer working.Store(m.engine, m.outer)
	}
	return work()
}

// outerLostBlocks reports whether the outer Run's step must be done again. The inner function
// must not go on then: it may read the outer blocks, and would save what it made of the rest.
func (m *manager) outerLostBlocks() bool { return m.outer != nil && len(m.outer.newlyLost()) > 0 }

// abandon takes the place of an attempt. It ends in an agreement, so all survivors leave.
func (m *manager) abandon() error {
	if err := m.allreduceStatus(restoring); err != nil {
		return err
	}
	if m.store != nil {
		if err := m.store.await(); err != nil {
			return err
		}
		m.abandoned[m.dir] = m.path
	}
	return engine.ErrPassOn
}
