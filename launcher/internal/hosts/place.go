package hosts

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/control"
)

// MapBy is the order in which ranks are assigned to hosts.
type MapBy string

// The values of --map-by.
const (
	// BySlot gives each host consecutive ranks.
	BySlot MapBy = "slot"
	// ByNode gives one rank to each host in turn.
	ByNode MapBy = "node"
)

// ParseMapBy reads the value of --map-by. The empty string means BySlot.
func ParseMapBy(text string) (MapBy, error) {
	if by := cmp.Or(MapBy(strings.ToLower(text)), BySlot); by == BySlot || by == ByNode {
		return by, nil
	}
	return "", fmt.Errorf("--map-by takes slot or node, not %q; for N ranks on each host use -ppn N", text)
}

// Placement says where each rank runs.
type Placement struct {
	// Hosts holds only the hosts that have ranks.
	Hosts []Host
	// HostOf is indexed by rank, and indexes Hosts.
	HostOf []int
}

// Place assigns ranks to hosts. Zero ranks means one for each slot. A positive
// perHost replaces every host's slots. Ranks beyond the slots are spread evenly.
func Place(hosts []Host, ranks, perHost int, by MapBy) (Placement, error) {
	if perHost < 0 || perHost > control.MaxRanks {
		return Placement{}, fmt.Errorf("-ppn must be from 1 to %d, not %d", control.MaxRanks, perHost)
	}
	hosts = slices.Clone(hosts)
	slots := 0
	for i := range hosts {
		h := &hosts[i]
		if perHost > 0 {
			h.Slots = perHost
		}
		if h.MaxSlots > 0 && h.Slots > h.MaxSlots {
			return Placement{}, fmt.Errorf("%d slots are more than max_slots=%d of %s", h.Slots, h.MaxSlots, h.Name)
		}
		slots += h.Slots
	}
	if ranks == 0 {
		ranks = slots
	}
	if ranks < 1 || ranks > control.MaxRanks {
		return Placement{}, fmt.Errorf("a job has from 1 to %d ranks, not %d; choose with -np", control.MaxRanks, ranks)
	}
	var hostOf []int
	placed := make([]int, len(hosts))
	// spread goes round the hosts, and gives each up to step ranks at a time, until no rank
	// or no room is left.
	spread := func(step int, capacity func(Host) int) {
		for before := -1; before != len(hostOf); {
			before = len(hostOf)
			for i, h := range hosts {
				n := min(step, capacity(h)-placed[i], ranks-len(hostOf))
				placed[i], hostOf = placed[i]+n, append(hostOf, slices.Repeat([]int{i}, n)...)
			}
		}
	}
	step := ranks
	if by == ByNode {
		step = 1
	}
	spread(step, func(h Host) int { return h.Slots })
	spread(1, func(h Host) int { return cmp.Or(h.MaxSlots, ranks) })
	if len(hostOf) < ranks {
		return Placement{}, fmt.Errorf("max_slots allows %d ranks in all, not %d", len(hostOf), ranks)
	}
	if by != ByNode {
		slices.Sort(hostOf)
	}
	// Either order reaches the hosts from the front, so the unused ones are last.
	return Placement{Hosts: hosts[:slices.Max(hostOf)+1], HostOf: hostOf}, nil
}
