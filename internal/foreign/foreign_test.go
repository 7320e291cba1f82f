// The tests stand outside the package, which is slow to compile and would otherwise be compiled twice.
// The whole programs in internal/rig/whole run its calls through crashes.
package foreign_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/foreign"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func simulate(t *testing.T, ranks int, fn func(*rank.World) error) {
	t.Helper()
	if _, err := (ranktest.Simulation{Ranks: ranks, Seed: 1}).Run(t, fn); err != nil {
		t.Error(err)
	}
}

func mustAbort(t *testing.T, s ranktest.Simulation, cause string, fn func(*rank.World) error) {
	t.Helper()
	if _, err := s.Run(t, fn); err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("the job ends with %v, and not for %q", err, cause)
	}
}

func bufferOf[E any](t *foreign.Datatype, elements []E) foreign.Buffer {
	var element E
	return foreign.Buffer{Bytes: unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(elements))), len(elements)*int(unsafe.Sizeof(element))), Type: t}
}

// repeated returns so many bytes of one value.
func repeated(value byte, count int) foreign.Buffer {
	return bufferOf(foreign.Uint8, []byte(strings.Repeat(string([]byte{value}), count)))
}

func partsOf(w *rank.World, value byte, count int) foreign.Parts {
	parts := foreign.Parts{Type: foreign.Uint8}
	for range w.Size() {
		parts.Bytes = append(parts.Bytes, repeated(value, count).Bytes)
	}
	return parts
}

// Each call gets ones, and returns its result and what every byte of that must be.
type countedCall func(w *rank.World, count int) (result []byte, want int, err error)

func countedCalls() map[string]countedCall {
	sum := foreign.Operation{Operator: foreign.Sum}
	ownSum := foreign.Operation{User: func(earlier, later foreign.Buffer) {
		for i := range later.Bytes {
			later.Bytes[i] += earlier.Bytes[i]
		}
	}}
	reduce := func(how foreign.Reduction, o foreign.Operation) countedCall {
		return func(w *rank.World, count int) ([]byte, int, error) {
			into := repeated(9, count)
			if how == foreign.ToRoot && w.Rank() != 0 {
				into = foreign.Buffer{}
			}
			want := map[foreign.Reduction]int{foreign.ToAll: w.Size(), foreign.ToRoot: w.Size(), foreign.Scan: w.Rank() + 1, foreign.Exscan: w.Rank()}
			return into.Bytes, want[how], foreign.Reduce(w, how, 0, repeated(1, count), into, o)
		}
	}
	gathering := func(call func(w *rank.World, count int, into foreign.Parts) error) countedCall {
		return func(w *rank.World, count int) (result []byte, _ int, err error) {
			into := partsOf(w, 9, count)
			err = call(w, count, into)
			for _, part := range into.Bytes {
				result = append(result, part...)
			}
			return result, 1, err
		}
	}
	return map[string]countedCall{
		"Allreduce": reduce(foreign.ToAll, sum), "Allreduce by the user": reduce(foreign.ToAll, ownSum),
		"Reduce": reduce(foreign.ToRoot, sum), "Scan": reduce(foreign.Scan, ownSum), "Exscan": reduce(foreign.Exscan, sum),
		"ReduceScatter": func(w *rank.World, count int) ([]byte, int, error) {
			into := repeated(9, count)
			return into.Bytes, w.Size(), foreign.ReduceScatter(w, partsOf(w, 1, count), into, sum)
		},
		"Broadcast": func(w *rank.World, count int) ([]byte, int, error) {
			b := repeated(byte(1+w.Rank()), count)
			return b.Bytes, 1, foreign.Broadcast(w, 0, b)
		},
		"Scatter": func(w *rank.World, count int) ([]byte, int, error) {
			into := repeated(9, count)
			return into.Bytes, 1, foreign.Scatter(w, 0, partsOf(w, 1, count), into)
		},
		"Gather": func(w *rank.World, count int) ([]byte, int, error) {
			if w.Rank() != 0 {
				return nil, 0, foreign.Gather(w, 0, repeated(1, count), foreign.Parts{})
			}
			return gathering(func(w *rank.World, count int, into foreign.Parts) error {
				return foreign.Gather(w, 0, repeated(1, count), into)
			})(w, count)
		},
		"Allgather": gathering(func(w *rank.World, count int, into foreign.Parts) error {
			return foreign.Allgather(w, repeated(1, count), into)
		}),
		"Alltoall": gathering(func(w *rank.World, count int, into foreign.Parts) error {
			return foreign.Alltoall(w, partsOf(w, 1, count), into)
		}),
	}
}

func TestDifferentCountsGiveAnErrorAndNeverAWrongValue(t *testing.T) {
	const ranks, usual = 4, 3
	for name, call := range countedCalls() {
		for odd := range ranks {
			for _, oddCount := range []int{0, usual - 1, usual + 1} {
				refusals, what := 0, fmt.Sprintf("%s with %d elements on rank %d", name, oddCount, odd)
				_, err := ranktest.Simulation{Ranks: ranks, Hosts: 1 + odd%2, Seed: uint64(oddCount)}.Run(t, func(w *rank.World) error {
					count := usual
					if w.Rank() == odd {
						count = oddCount
					}
					switch result, want, err := call(w, count); {
					case errors.Is(err, rank.ErrMismatch):
						refusals++
					case err != nil:
						return err
					case strings.Count(string(result), string([]byte{byte(want)})) != len(result):
						t.Errorf("%s gives rank %d %v, where each should be %d", what, w.Rank(), result, want)
					}
					return nil
				})
				// A total of different counts is empty, which is just what a rank with a count of zero expects.
				unseen := oddCount == 0 && (name == "Reduce" && odd == 0 || (name == "Scan" || name == "Exscan") && odd == ranks-1)
				if err != nil || refusals == 0 && !unseen {
					t.Errorf("%s is refused by %d ranks, and the job ends with %v", what, refusals, err)
				}
			}
		}
	}
}

func TestAFailingCombineSucceedsOnNoRank(t *testing.T) {
	reduce := func(how foreign.Reduction) func(*rank.World, []byte, foreign.Combine) ([]byte, error) {
		return func(w *rank.World, value []byte, combine foreign.Combine) ([]byte, error) {
			return foreign.Pickle.Reduce(w, how, 1, value, combine)
		}
	}
	calls := []func(*rank.World, []byte, foreign.Combine) ([]byte, error){
		reduce(foreign.ToAll), reduce(foreign.ToRoot), reduce(foreign.Scan), reduce(foreign.Exscan),
		func(w *rank.World, value []byte, combine foreign.Combine) ([]byte, error) {
			return foreign.Pickle.ReduceScatter(w, partsOf(w, 1, len(value)).Bytes, combine)
		},
		func(w *rank.World, value []byte, combine foreign.Combine) ([]byte, error) {
			return foreign.RunPool(w, foreign.PoolJob{Result: func() ([]byte, error) { return value, nil }, Combine: combine})
		},
	}
	for seed := range 12 * len(calls) {
		i, variant := seed%len(calls), seed/len(calls)
		inGroup, combined := variant%2 == 1 && i < len(calls)-1, 0
		mustAbort(t, ranktest.Simulation{Ranks: 5, Hosts: 1 + variant%3, Seed: uint64(seed)}, "cannot combine", func(w *rank.World) (err error) {
			if inGroup {
				if w, err = w.Split(0, -w.Rank()); err != nil {
					return err
				}
			}
			_, err = calls[i](w, make([]byte, 1+variant/6*300), func(earlier, _ []byte) ([]byte, error) {
				// Five values take at least four calls.
				if combined++; combined == 1+variant%4 {
					return nil, errors.New("cannot combine")
				}
				return earlier, nil
			})
			if err == nil {
				t.Errorf("seed %d: call %d succeeds on rank %d", seed, i, w.Rank())
			}
			// The others get time to succeed, and the job must abort though the error is dropped.
			time.Sleep(time.Second)
			return nil
		})
	}
}

func TestACheckpointRefusesASharedValueThatDiffers(t *testing.T) {
	mustAbort(t, ranktest.Simulation{Ranks: 2}, "Shared differs", func(w *rank.World) error {
		fetch := func(int) ([]byte, error) { return []byte{byte(w.Rank())}, nil }
		return foreign.Checkpoint(w, foreign.CheckpointJob{Blocks: 2, Every: 1, Fetch: fetch}, func(s *foreign.State) error { return s.EndStep() })
	})
}

func TestAnEmptyBlockIsRestoredAndNotSetUpAgain(t *testing.T) {
	simulate(t, 2, func(w *rank.World) error {
		fetch := func(int) ([]byte, error) { return nil, nil }
		return foreign.Checkpoint(w, foreign.CheckpointJob{Blocks: 2, Every: 1, Fetch: fetch}, func(s *foreign.State) error {
			for block := s.First; block < s.First+s.Count; block++ {
				if _, found := s.Take(block); found != (s.Step() > 0) {
					return fmt.Errorf("at step %d, block %d is found: %t", s.Step(), block, found)
				}
			}
			if err := s.EndStep(); err != nil {
				return err
			}
			if w.Rank() == 1 {
				ranktest.CrashHere()
			}
			return w.Barrier()
		})
	})
}

func TestAMessageOfATypeThatOnlyGoHasIsNamedAndStays(t *testing.T) {
	simulate(t, 1, func(w *rank.World) error {
		if err := rank.Send(w, 0, 7, 42); err != nil {
			return err
		}
		status, err := foreign.Receive(t.Context(), w, rank.AnySource, rank.AnyTag, repeated(0, 8))
		if !errors.Is(err, rank.ErrType) || !strings.Contains(err.Error(), "the Go type int") || status != (foreign.Status{Envelope: rank.Envelope{Tag: 7}}) {
			t.Errorf("the status is %+v, and the error %v", status, err)
		}
		_, _, err = rank.Recv[int](t.Context(), w, 0, 7)
		return err
	})
}
