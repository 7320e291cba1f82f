package engine

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
)

// Paths holds the directories and logs in which teams have stored work. One team would take
// another's for its own, and a lock finds that only while both are at work.
//
// Each path has the steps of the checkpoints around its use, if there are any. A team that is lost
// cannot say what it has left there, so a step that is done again must not meet a later one's saves.
type Paths map[string]string

// UsePath comes before a team stores work, and does nothing outside one. It takes the lock itself.
func (e *Engine) UsePath(name, steps string) error {
	if e.Parent == nil {
		return nil
	}
	path, err := filepath.Abs(name)
	if err != nil {
		return err
	}
	e.Mu.Enter()
	defer e.Mu.Unlock()
	for outer := e.Parent; outer != nil; outer = outer.Parent {
		if before := outer.paths[path]; before != "" && steps != "" && before != steps {
			return fmt.Errorf("%w: teams use %s in several steps of the checkpoint.Run around them; give each step its own directory", ErrArgument, name)
		}
	}
	e.paths[path] = steps
	return nil
}

// Paths returns those that the engine's team has used, or the teams inside it.
func (e *Engine) Paths() Paths { return e.paths }

// AdoptPaths takes those of the teams that have just ended, by colour. It takes the lock itself.
func (e *Engine) AdoptPaths(byColour map[int]Paths) error {
	e.Mu.Enter()
	defer e.Mu.Unlock()
	users := map[string]int{}
	for _, colour := range slices.Sorted(maps.Keys(byColour)) {
		for _, path := range slices.Sorted(maps.Keys(byColour[colour])) {
			if other, used := users[path]; used {
				return fmt.Errorf("%w: teams %d and %d both stored their work in %s, so one may have gone on from the other's; give each its own path, and remove this one",
					ErrArgument, other, colour, path)
			}
			users[path] = colour
			if steps := byColour[colour][path]; steps != "" || e.Parent != nil {
				e.paths[path] = steps
			}
		}
	}
	return nil
}
