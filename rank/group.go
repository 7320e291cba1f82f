package rank

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/internal/engine"
)

// NoColour leaves a rank out of all groups in [World.Split], or all teams in [Teams].
const NoColour = -1

// Split divides the survivors into groups, as MPI_Comm_split does, and returns this rank's. It is a
// collective. Those that pass the same colour, of zero or more, form a group. They are numbered
// from 0 by rising key, and in their present order if keys are equal. NoColour gives nil.
//
// A group has tagged messages, collectives and Split, and none of its traffic matches that of
// another World. Making one opens no connection, and it needs no freeing.
//
// Groups fail together. A crash of any rank of the job, or of the team that the group is in,
// gives every survivor the same *CrashError, whichever group it waits in. That error has the
// job's or team's numbers. After it, all groups are stale, and their calls return [ErrStale]:
// split again. Unlike a collective of the whole job, one in a group may succeed on some
// members and return the crash to the others.
func (w *World) Split(colour, key int) (*World, error) {
	if err := checkColour("Split", colour); err != nil {
		return nil, err
	}
	return collect(w, "Split"+engine.HideType, nil, func(x exchange[seat]) (*World, error) {
		members, _, err := chooseMembers(x, seat{colour: colour, key: key})
		if members == nil {
			return nil, err
		}
		return (*World)(w.handle().Split(colour, members)), nil
	})
}

func checkColour(call string, colour int) error {
	if colour < 0 && colour != NoColour {
		return fmt.Errorf("%w: %s got the colour %d, which is negative and not NoColour", ErrArgument, call, colour)
	}
	return nil
}

// A seat is what one rank asks for in a split.
type seat struct {
	colour, key int
	nonce       uint64
}

// chooseMembers returns, in their new order, the ranks that have this one's colour. That is nil
// for NoColour, and after an error. All get the first survivor's nonce.
func chooseMembers(x exchange[seat], own seat) (members []int, nonce uint64, _ error) {
	seats, err := x.allgather(own)
	if err != nil || own.colour == NoColour {
		return nil, 0, err
	}
	for place := range x.Survivors {
		if rank := x.At(place); seats[rank].colour == own.colour {
			members = append(members, rank)
		}
	}
	slices.SortStableFunc(members, func(a, b int) int { return cmp.Compare(seats[a].key, seats[b].key) })
	return members, seats[x.At(0)].nonce, nil
}
