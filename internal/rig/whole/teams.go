package whole

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/ftrun/ftrun/rank"
)

// teams deals the node's pieces to teams. It either returns their crash, or deals again what is missing.
func (p *player) teams(n *node, x uint64) (uint64, error) {
	keeps := n.has("keeps results")
	// As with any loop, all must be inside before it may keep a crash to itself.
	if keeps {
		if err := p.w.Barrier(); err != nil {
			return 0, err
		}
	}
	results, missing := make([]uint64, n.count), make([]int, n.count)
	for piece := range missing {
		missing[piece] = piece
	}
	for range p.w.Size() {
		found, err := p.deal(n, x, missing)
		if err != nil && (!keeps || !rank.IsCrash(err)) {
			return 0, err
		}
		if err != nil {
			p.caught(p.team, fmt.Sprint(n.id, " with the pieces ", slices.Sorted(maps.Keys(found))), err)
		}
		missing = slices.DeleteFunc(missing, func(piece int) (done bool) {
			results[piece], done = found[piece]
			return done
		})
		if len(missing) == 0 {
			return mix(x, total(results)), nil
		} else if err == nil {
			return 0, fmt.Errorf("a team has no result, and Teams no error: the pieces %v are missing", missing)
		}
	}
	return 0, fmt.Errorf("node %d got more crashes than there are ranks", n.id)
}

// deal is one call of Teams, and returns the results by piece.
func (p *player) deal(n *node, x uint64, pieces []int) (map[int]uint64, error) {
	d, lost := p.divide(n, len(pieces)), p.w.Lost()
	name := mix(mix(mix(p.team, x), uint64(len(lost))), uint64(d.colour))
	gaveUp := false
	p.beforeSplit()
	byColour, err := rank.Teams(p.w, d.colour, d.key, func(team *rank.World) (map[int]uint64, error) {
		if err := d.check(p.w, team); err != nil {
			return nil, err
		}
		member := &player{observer: p.observer, w: team, job: team, jobSize: p.jobSize, team: name, seed: p.seed, dir: p.dir, rounds: p.rounds}
		for _, rank := range d.members {
			member.launched = append(member.launched, p.launched[rank])
		}
		p.joins(name)
		found, err := member.doPieces(n, x, pieces, d)
		if gaveUp = err != nil; !gaveUp && len(team.Lost()) > 0 {
			p.count("a team recovers by itself")
		}
		return found, cmp.Or(member.checkOwnCrashes(), err)
	})
	crash, crashed := errors.AsType[*rank.CrashError](err)
	_, has := byColour[d.colour]
	switch {
	case err != nil && !crashed:
	case err == nil && len(p.w.Lost()) > len(lost):
		return nil, fmt.Errorf("the parent is not told of a crash in its teams: %v are lost", p.w.Lost())
	case gaveUp && has:
		return nil, errors.New("a team that returned a crash has a result")
	case crashed && byColour == nil:
		p.count("a crash while teams are formed" + p.of())
	case crashed && len(crash.Lost) != len(p.w.Lost())-len(lost):
		return nil, fmt.Errorf("the parent is not told of all crashes in its teams: %v of %v", crash.Lost, p.w.Lost())
	case gaveUp:
		p.count("a team returns its crash")
	case has && len(byColour) < d.colours && n.recoversInTeams():
		p.count("a team is lost whole, and another has its result")
	}
	found := map[int]uint64{}
	for _, ofTeam := range byColour {
		maps.Copy(found, ofTeam)
	}
	return found, err
}

func (n *node) recoversInTeams() bool { return n.pick("recovers", 4) > 0 }

func (p *player) doPieces(n *node, x uint64, pieces []int, d division) (_ map[int]uint64, err error) {
	found := map[int]uint64{}
	for i := d.colour; i < len(pieces) && err == nil; i += d.colours {
		piece, body := pieces[i], n.body
		if n.recoversInTeams() {
			body = []node{{kind: retry, id: n.id, choice: n.choice, body: n.body}}
		}
		found[piece], err = p.round(piece, body, mix(x, uint64(piece)))
	}
	return found, err
}

func (p *player) checkOwnCrashes() error {
	for _, lost := range p.w.Lost() {
		if p.lives(p.launched[lost]) {
			return fmt.Errorf("a team is told of another's crash: its rank %d lives", lost)
		}
	}
	return nil
}
