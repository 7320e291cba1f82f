package layout

import (
	"slices"
	"testing"
)

// survivors has gaps, so that a rank cannot be mistaken for its place.
func survivors(n int) (ranks []int) {
	for i := range n {
		ranks = append(ranks, 3*i+1)
	}
	return ranks
}

func oneHost(int) int { return 0 }

func TestBlocksAreDealtInEvenRuns(t *testing.T) {
	for n := 1; n <= 20; n++ {
		for blocks := 1; blocks <= 45; blocks++ {
			l, next := New(blocks, 1, survivors(n), oneHost), 0
			for _, rank := range survivors(n) {
				first, end := l.Owned(rank)
				if first != next || end-first < blocks/n || end-first > (blocks+n-1)/n {
					t.Fatalf("%d blocks on %d ranks: rank %d has %d up to %d", blocks, n, rank, first, end)
				}
				for ; next < end; next++ {
					if l.Holders(next)[0] != rank {
						t.Fatalf("%d blocks on %d ranks: block %d has two owners", blocks, n, next)
					}
				}
			}
			if next != blocks {
				t.Fatalf("%d ranks got %d of %d blocks", n, next, blocks)
			}
		}
	}
}

func TestCopiesAreSpread(t *testing.T) {
	for n := 1; n <= 24; n++ {
		for hosts := 1; hosts <= min(n, 5); hosts++ {
			for name, hostAt := range map[string]func(int) int{
				"by slot": func(p int) int { return p * hosts / n },
				"by node": func(p int) int { return p % hosts },
				"uneven":  func(p int) int { return min(p, hosts-1) },
			} {
				for copies := 1; copies <= 4; copies++ {
					l, load := New(n, copies, survivors(n), func(rank int) int { return hostAt(rank / 3) }), make([]int, n)
					for block := range n {
						places, on := map[int]bool{}, map[int]bool{}
						for _, rank := range l.Holders(block) {
							places[rank/3], on[hostAt(rank/3)] = true, true
							load[rank/3]++
						}
						neighbour := copies == 1 && name != "uneven" && n%hosts == 0 && n >= 5 && (places[(block+1)%n] || places[(block+n-1)%n])
						if len(places) != min(copies+1, n) || len(on) != min(copies+1, hosts) || neighbour {
							t.Fatalf("%d ranks on %d hosts %s, %d copies: block %d is on %v", n, hosts, name, copies, block, l.Holders(block))
						}
					}
					if name != "uneven" && n%hosts == 0 && slices.Max(load) != slices.Min(load) {
						t.Errorf("%d ranks on %d hosts %s, %d copies: loads %v", n, hosts, name, copies, load)
					}
				}
			}
		}
	}
}

func TestAdoptMovesLessAndIsAsSafe(t *testing.T) {
	const each = 24
	for _, n := range []int{4, 5, 8, 12, 16} {
		for _, hosts := range []int{1, 2, 4} {
			for copies := 1; copies <= 2; copies++ {
				for victim := range n {
					hostOf := func(rank int) int { return rank / 3 * hosts / n }
					old, alive := New(n*each, copies, survivors(n), hostOf), slices.Delete(survivors(n), victim, victim+1)
					have := func(block int) []int {
						return slices.DeleteFunc(slices.Clone(old.Holders(block)), func(rank int) bool { return rank/3 == victim })
					}
					plain := New(n*each, copies, alive, hostOf)
					adopted := plain.Adopt(have)
					moves, excess := map[*Layout]int{}, make([]int, n)
					for block := range n * each {
						for l, weight := range map[*Layout]int{plain: -5, adopted: 4} {
							for _, rank := range l.Holders(block) {
								if excess[rank/3] += weight; !slices.Contains(have(block), rank) {
									moves[l]++
								}
							}
						}
						a, b, p := plain.places(adopted.Holders(block)), plain.places(plain.Holders(block)), plain.placer
						if a[0] != b[0] || len(slices.Compact(slices.Sorted(slices.Values(a)))) != len(b) || p.countHosts(a) < p.countHosts(b) || p.besides(a[0], a[1]) > p.besides(b[0], b[1]) {
							t.Fatalf("block %d is at places %v, and was at %v", block, a, b)
						}
					}
					if slices.Max(excess) > 0 || moves[adopted] > moves[plain] {
						t.Errorf("%d ranks on %d hosts, %d copies, without %d: %d moves for %d, excess %v", n, hosts, copies, victim, moves[adopted], moves[plain], excess)
					}
					// A save moves each copy once.
					if hosts == 1 && n >= 8 && moves[adopted] > n*each*copies {
						t.Errorf("%d ranks, %d copies, without %d: %d moves", n, copies, victim, moves[adopted])
					}
				}
			}
		}
	}
}
