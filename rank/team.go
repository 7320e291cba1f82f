package rank

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/lineage"
)

// Teams divides the survivors as [World.Split] does, and has each team run fn as a job of its own.
// All survivors must call it. It returns when every team has ended, with their results by colour.
// A rank that passes NoColour only waits for those.
//
// Everything works in a team: phases, collectives, groups, the pools, checkpoints, and further
// teams. None of its traffic matches that of another World. fn must make its blocking calls on the
// World that it is passed, which is good until it returns. All members return the same result,
// as Allreduce gives it, of a type that can be sent.
//
// Teams fail apart. Only the team of a crashed rank gets a *CrashError, with the team's numbers,
// and fn recovers from that as any program does. If fn returns that error instead, or the team is
// lost whole, the team has no result. Any other error from fn comes straight back, and the job
// cannot go on: return it.
//
// If any rank has crashed, Teams returns a *CrashError with w's numbers, along with the results
// of the teams that have one. All survivors get the same error and the same results. There are
// none if the crash came before the teams began.
func Teams[R any](w *World, colour, key int, fn func(team *World) (R, error)) (map[int]R, error) {
	h, e := w.handle(), w.engine()
	if err := cmp.Or(h.CheckJob("Teams"), checkColour("Teams", colour)); err != nil {
		return nil, err
	}
	if fn == nil {
		return nil, fmt.Errorf("%w: the function for Teams is nil", ErrArgument)
	}
	// The engine's codecs are for use under its lock.
	result, err := newPayload[R]()
	if err != nil {
		return nil, err
	}
	var own, all teamOutcomes[R]
	var entered bool
	defer func() {
		if entered {
			e.EndTeam()
		}
	}()
	_, err = collect(w, fmt.Sprint("Teams[", result.Name, "]", engine.HideType, result.Fingerprint), nil, func(x exchange[seat]) (_ struct{}, err error) {
		entered = true
		h.ExpectTeam()
		// The high bit gives every such number one length on the wire.
		members, nonce, err := chooseMembers(x, seat{colour, key, rand.Uint64() | 1<<63})
		if members != nil {
			own, err = runTeam(e, (*World)(e.BeginTeam(lineage.Level{Call: nonce, Colour: colour}, members)), colour, result, fn)
		}
		return struct{}{}, err
	})
	if err != nil {
		return nil, err
	}
	err = e.Recovery.RunAndReport("the end of Teams", func() (err error) {
		all, err = Allreduce(w, own, teamOutcomes[R].merge)
		return err
	})
	if err != nil && !IsCrash(err) {
		return nil, err
	}
	return all.results(err)
}

// teamOutcomes says, by colour, how the function has ended on some ranks.
type teamOutcomes[R any] map[int]teamOutcome[R]

type teamOutcome[R any] struct {
	// rank names the member that has returned the result.
	rank   string
	result R
	digest uint64
	// dissenter names one that has returned another, and crash is an error that one has returned.
	dissenter, crash string
}

func runTeam[R any](parent *engine.Engine, team *World, colour int, p *payload[R], fn func(*World) (R, error)) (teamOutcomes[R], error) {
	o := teamOutcome[R]{rank: team.group().RankName(team.Rank())}
	err := parent.RunTeam(func() (err error) {
		if o.result, err = fn(team); err == nil {
			o.digest, err = p.Digest(o.result)
			err = p.refusal(err)
		}
		return err
	})
	if IsCrash(err) && !parent.Lifecycle.Broken() {
		o, err = teamOutcome[R]{rank: o.rank, crash: err.Error()}, nil
	}
	return teamOutcomes[R]{colour: o}, err
}

func (all teamOutcomes[R]) merge(others teamOutcomes[R]) teamOutcomes[R] {
	if all == nil {
		return others
	}
	for colour, other := range others {
		o, known := all[colour]
		switch {
		case !known || other.crash != "":
			o = other
		case o.crash != "" || o.dissenter != "":
		case o.digest != other.digest:
			o.dissenter = other.rank
		default:
			o.dissenter = other.dissenter
		}
		all[colour] = o
	}
	return all
}

// results takes the CrashError for the ranks that were lost meanwhile, if any were.
func (all teamOutcomes[R]) results(crash error) (map[int]R, error) {
	results := make(map[int]R, len(all))
	for _, colour := range slices.Sorted(maps.Keys(all)) {
		switch o := all[colour]; {
		case o.dissenter != "":
			return nil, fmt.Errorf("%w: %s and %s returned different results; all members must return their team's, as Allreduce gives it", ErrMismatch, o.rank, o.dissenter)
		case o.crash == "":
			results[colour] = o.result
		case crash == nil:
			// The crash is named, but not wrapped, or a loop would try again for ever.
			return nil, errors.New(o.rank + " returned a crash from before its team began: " + o.crash)
		}
	}
	return results, crash
}
