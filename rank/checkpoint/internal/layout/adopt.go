package layout

import "slices"

// Adopt returns a layout with the same owners that leaves copies where they are, as
// far as that is as safe and gives no rank over a quarter more of them. A restore
// then moves less. have returns the ranks of l that hold a block now.
func (l *Layout) Adopt(have func(block int) []int) *Layout {
	n := len(l.ranks)
	a := adoption{Layout: l, chosen: make([][]int, l.blocks), room: make([]int, n), substituted: make([][]int, n)}
	for block := range l.blocks {
		a.chosen[block] = l.places(l.Holders(block))
		for _, p := range a.chosen[block][1:] {
			a.room[p]++
		}
	}
	usualLoad := slices.Clone(a.room)
	type vacancy struct{ block, copy int }
	var vacancies []vacancy
	for block, holders := range a.chosen {
		present := l.places(have(block))
		for c := 1; c < len(holders); c++ {
			stays := slices.Contains(present, holders[c]) && a.take(block, c, holders[c])
			if !stays && !slices.ContainsFunc(present, func(p int) bool { return a.take(block, c, p) }) {
				vacancies = append(vacancies, vacancy{block, c})
			}
		}
	}
	// With no slack, one copy that finds no room can displace all the others in turn.
	for p, load := range usualLoad {
		a.room[p] += load / 4
	}
	for _, v := range vacancies {
		usual, taken := a.chosen[v.block][v.copy], false
		for k := 0; k < n && !taken; k++ {
			taken = a.take(v.block, v.copy, (usual+k)%n)
		}
		if !taken {
			a.room[usual]--
		}
	}
	a.undoOverload()
	adopted := *l
	adopted.byBlock = a.chosen
	for _, holders := range a.chosen {
		for i, p := range holders {
			holders[i] = l.ranks[p]
		}
	}
	return &adopted
}

// An adoption knows ranks by their places.
type adoption struct {
	*Layout
	chosen [][]int
	// room is how many more copies each may take, and substituted lists the blocks that
	// it took in place of their usual holder.
	room        []int
	substituted [][]int
}

// take makes p the holder of a block's copy c, if it has room and is as safe.
func (a *adoption) take(block, c, p int) bool {
	holders := a.chosen[block]
	if a.room[p] <= 0 {
		return false
	}
	if p != holders[c] {
		changed := slices.Clone(holders)
		changed[c] = p
		if slices.Contains(holders, p) || a.placer.countHosts(changed) < a.placer.countHosts(holders) ||
			a.placer.besides(holders[0], p) > a.placer.besides(holders[0], holders[c]) {
			return false
		}
		holders[c], a.substituted[p] = p, append(a.substituted[p], block)
	}
	a.room[p]--
	return true
}

// undoOverload returns substituted blocks to their usual holders until no rank is over
// its room, which at the latest is so when all are back.
func (a *adoption) undoOverload() {
	for again := true; again; {
		again = false
		for p := range a.room {
			for ; a.room[p] < 0; again = true {
				block := a.substituted[p][0]
				usual := a.places(a.Holders(block))
				for c, holder := range a.chosen[block] {
					a.room[holder]++
					a.room[usual[c]]--
				}
				a.chosen[block], a.substituted[p] = usual, a.substituted[p][1:]
			}
		}
	}
}

func (l *Layout) places(ranks []int) []int {
	places := make([]int, len(ranks))
	for i, rank := range ranks {
		places[i], _ = slices.BinarySearch(l.ranks, rank)
	}
	return places
}
