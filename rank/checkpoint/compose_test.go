package checkpoint_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func add(a, b int) int { return a + b }

// recoveringCalls are all the calls that recover by themselves. Each runs during at least
// once on some rank.
var recoveringCalls = map[string]func(w *rank.World, during func()) error{
	"pool.Run": func(w *rank.World, during func()) error {
		_, _, err := pool.Run(w, pool.Job[int, int]{Seeds: []int{1, 2, 3}, Combine: add, Run: func(int, *int, func(int)) error { during(); return nil }})
		return err
	},
	"pool.Search": func(w *rank.World, during func()) error {
		_, _, err := pool.Search(w, pool.SearchJob[int, int, int]{Seeds: []int{1, 2, 3}, Run: func(int, *pool.Best[int, int], func(int)) error { during(); return nil }})
		return err
	},
	"pool.Map": func(w *rank.World, during func()) error {
		_, err := pool.Map(w, pool.MapJob[int, int]{Inputs: []int{1, 2, 3}, Run: func(context.Context, int) (int, error) { during(); return 0, nil }})
		return err
	},
	"checkpoint.Run": func(w *rank.World, during func()) error {
		return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 3, Every: 1}, func(*checkpoint.State[int]) error { during(); return nil })
	},
}

func simulate(t *testing.T, ranks int, program func(*rank.World) error) {
	t.Helper()
	for seed := range testjob.Size[uint64](3, 10, 10) {
		if _, err := (ranktest.Simulation{Ranks: ranks, Seed: seed}).Run(t, program); err != nil {
			t.Fatal(err)
		}
	}
}

func wantCrash(err error, lost ...int) error {
	if crash, ok := errors.AsType[*rank.CrashError](err); !ok || !slices.Equal(crash.Lost, lost) {
		return fmt.Errorf("got %q, and not the crash of %v", fmt.Sprint(err), lost)
	}
	return nil
}

func TestACrashThatFindsARankInAReceiveReachesAll(t *testing.T) {
	for name, call := range recoveringCalls {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, func(w *rank.World) (err error) {
				switch w.Rank() {
				case 0:
					_, _, err = rank.Recv[int](context.Background(), w, 2, 0)
				case 1:
					err = call(w, func() {})
				default:
					ranktest.CrashHere()
				}
				return wantCrash(err, 2)
			})
		})
	}
}

func TestACrashThatFindsAllComingInIsAbsorbed(t *testing.T) {
	for name, call := range recoveringCalls {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, func(w *rank.World) error {
				if w.Rank() == 0 {
					ranktest.CrashHere()
				}
				time.Sleep(time.Duration(w.Rank()) * time.Second)
				return call(w, func() {})
			})
		})
	}
}

// The pool has its result, but Owner names a lost rank from then on.
func TestACrashThatAPoolInAStepAbsorbsIsReportedByTheNextCall(t *testing.T) {
	next := map[string]func(*rank.World, *checkpoint.State[int]) error{
		"EndStep": func(_ *rank.World, s *checkpoint.State[int]) error { return s.EndStep() },
		"Recv": func(w *rank.World, s *checkpoint.State[int]) error {
			_, _, err := rank.Recv[int](context.Background(), w, s.Owner(2), 0)
			return err
		},
		"Gather": func(w *rank.World, s *checkpoint.State[int]) error {
			_, err := rank.Gather(w, s.Owner(2), 0)
			return err
		},
		"a phase": func(w *rank.World, s *checkpoint.State[int]) error {
			p := rank.NewPhase[int](w)
			_ = p.Send(s.Owner(2), 0)
			return p.Run(func(int, int) error { return nil })
		},
		"checkpoint.Run": func(w *rank.World, _ *checkpoint.State[int]) error {
			return recoveringCalls["checkpoint.Run"](w, func() { t.Error("the inner function ran without all outer blocks") })
		},
	}
	for name, call := range recoveringCalls {
		if name == "checkpoint.Run" {
			continue
		}
		for nextName, report := range next {
			t.Run(name+" and "+nextName, func(t *testing.T) {
				simulate(t, 3, func(w *rank.World) error {
					return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 3, Every: 1}, func(s *checkpoint.State[int]) error {
						if len(w.Lost()) > 0 {
							return nil
						}
						crash := func() {
							if time.Sleep(time.Second); w.Rank() == 2 {
								ranktest.CrashHere()
							}
						}
						if err := errors.Join(call(w, crash), call(w, crash), rank.Send(w, s.Owner(2), 0, 0)); err != nil {
							t.Error("all were inside, and yet:", err)
						}
						err := report(w, s)
						return cmp.Or(wantCrash(err, 2), err)
					})
				})
			})
		}
	}
}

func TestAContextThatEndsWithACrashEndsRun(t *testing.T) {
	ctx, cancel := context.WithCancelCause(t.Context())
	defer cancel(nil)
	err := rank.Run(ctx, func(w *rank.World) error {
		return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 1, Every: 1}, func(s *checkpoint.State[int]) error {
			cancel(&rank.CrashError{Lost: []int{1}})
			return s.EndStep()
		})
	})
	if err == nil || !strings.Contains(err.Error(), "rank 1 crashed") {
		t.Fatal(err)
	}
}

func TestAMessageFromBeforeRunOutlastsARestore(t *testing.T) {
	simulate(t, 3, func(w *rank.World) error {
		if err := rank.Send(w, 0, 7, "before"); err != nil {
			return err
		}
		err := checkpoint.Run(w, checkpoint.Job[int]{Blocks: 3, Every: 1}, func(s *checkpoint.State[int]) error {
			if w.Rank() == 2 {
				ranktest.CrashHere()
			}
			if err := rank.Send(w, 0, 7, fmt.Sprint("with ", w.Lost(), " lost")); err != nil {
				return err
			}
			return s.EndStep()
		})
		if err != nil || w.Rank() != 0 {
			return err
		}
		for from := range 2 {
			for _, want := range []string{"before", "with [2] lost"} {
				if got, _, err := rank.Recv[string](context.Background(), w, from, 7); got != want {
					return fmt.Errorf("rank %d sent %q, and %q came (%w)", from, want, got, err)
				}
			}
		}
		return nil
	})
}

func TestEndStepReportsACrashBetweenSaves(t *testing.T) {
	simulate(t, 4, func(w *rank.World) error {
		return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 8, Every: 1000}, func(s *checkpoint.State[int]) error {
			for s.Step() < 500 {
				if w.Rank() == 1 && s.Step() == 10 {
					ranktest.CrashHere()
				}
				time.Sleep(20 * time.Millisecond)
				unreported := w.KnownDead(1) && len(w.Lost()) == 0
				if err := s.EndStep(); err != nil {
					return err
				} else if unreported {
					return errors.New("EndStep passed over a crash that the rank had heard of")
				}
			}
			return nil
		})
	})
}

func TestAnAbsurdNumberOfBlocksIsRefused(t *testing.T) {
	for _, blocks := range []int{1 << 30, 1 << 40, math.MaxInt} {
		_, err := ranktest.Simulation{Ranks: 2}.Run(t, func(w *rank.World) error {
			return checkpoint.Run(w, checkpoint.Job[int]{Blocks: blocks, Every: 1}, func(*checkpoint.State[int]) error { return nil })
		})
		if !errors.Is(err, rank.ErrArgument) || !strings.Contains(err.Error(), fmt.Sprint("Job.Blocks is ", blocks)) {
			t.Errorf("%d blocks: %v", blocks, err)
		}
	}
}

func TestASimulationReplaysWhateverTheLengthOfItsPaths(t *testing.T) {
	transcript := func(seed uint64, name string) string {
		var text strings.Builder
		dir := t.TempDir()
		job := checkpoint.Job[int]{Blocks: 5, Every: 1, Name: "paths", Dir: filepath.Join(dir, name)}
		for _, steps := range []int{2, 4} {
			_, err := ranktest.Simulation{Ranks: 4, RandomCrashes: 2, Seed: seed, Transcript: &text}.Run(t, func(w *rank.World) error {
				return checkpoint.Run(w, job, func(s *checkpoint.State[int]) (err error) {
					for err == nil && s.Step() < steps {
						if _, err = pool.Map(w, pool.MapJob[int, int]{
							Inputs: []int{1, 2}, Log: filepath.Join(dir, fmt.Sprint(name, s.Step(), ".log")),
							Run: func(_ context.Context, x int) (int, error) { return x, nil },
						}); err == nil {
							err = s.EndStep()
						}
					}
					return err
				})
			})
			if err != nil {
				t.Fatal(err)
			}
		}
		return text.String()
	}
	for seed := range testjob.Size[uint64](2, 10, 10) {
		if transcript(seed, "a") != transcript(seed, strings.Repeat("long", 50)) {
			t.Errorf("seed %d gave another run with longer paths", seed)
		}
	}
}

// A pool absorbs a crash. Rank 1 is told of it in a receive, and rank 0 only in the restore,
// which it therefore begins twice.
func TestRanksThatRestoreUnequallyOftenStillWriteOneSave(t *testing.T) {
	job := checkpoint.Job[int]{Blocks: 3, Every: 1, Name: "n", Dir: t.TempDir()}
	for _, ranks := range []int{3, 1} {
		result, err := ranktest.Simulation{Ranks: ranks}.Run(t, func(w *rank.World) error {
			return checkpoint.Run(w, job, func(s *checkpoint.State[int]) error {
				if w.SetResult(fmt.Sprint(s.FirstStep())); s.Step() > 0 {
					return nil
				} else if len(w.Alive()) < 3 {
					return s.EndStep()
				}
				if w.Rank() == 2 {
					ranktest.CrashHere()
				}
				err := recoveringCalls["pool.Run"](w, func() {})
				if err == nil && w.Rank() == 1 {
					_, _, err = rank.Recv[int](context.Background(), w, 2, 0)
				}
				return err
			})
		})
		if err != nil || ranks == 1 && result.Text != "1\n" {
			t.Fatalf("a job of %d began at step %q: %v", ranks, result.Text, err)
		}
	}
}

func TestAGoroutineMaySendToARankWhoseCrashAnInnerCallHasAbsorbed(t *testing.T) {
	for name, call := range recoveringCalls {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, func(w *rank.World) error {
				return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 3, Every: 1}, func(s *checkpoint.State[int]) error {
					if w.Rank() == 2 {
						ranktest.CrashHere()
					}
					sent := make(chan error, 1)
					time.AfterFunc(10*time.Second, func() { sent <- rank.Send(w, s.Owner(2), 0, 0) })
					err := call(w, func() { time.Sleep(time.Minute) })
					return cmp.Or(err, <-sent, s.EndStep())
				})
			})
		})
	}
}

// Rank 0 hears of the crash in EndStep and goes to the restore. Rank 1 is a step ahead, and
// would wait for it in vain.
func TestAStepThatRecoversByItselfIsRestored(t *testing.T) {
	calls := map[string]func(*rank.World) error{
		"Barrier": (*rank.World).Barrier,
		"a phase": func(w *rank.World) error {
			p := rank.NewPhase[int](w)
			_ = p.Send(0, 0)
			return p.Run(func(int, int) error { return nil })
		},
		"Recv": func(w *rank.World) error {
			if w.Rank() == 0 {
				return rank.Send(w, 1, 0, 0)
			} else if w.Rank() != 1 {
				return nil
			}
			_, _, err := rank.Recv[int](context.Background(), w, 0, 0)
			return err
		},
	}
	for name, call := range recoveringCalls {
		calls[name] = func(w *rank.World) error { return call(w, func() {}) }
	}
	handlings := map[string]func(error) error{
		"returned": func(err error) error { return err },
		"replaced": func(error) error { return errors.New("the step has failed") },
		"dropped":  func(error) error { return nil },
	}
	for name, call := range calls {
		for handling, handle := range handlings {
			t.Run(name+", whose error is "+handling, func(t *testing.T) {
				simulate(t, 3, func(w *rank.World) error { return retryInEachStep(w, call, handle) })
			})
		}
	}
}

func TestACallThatIsTriedAgainOnALostOwnerIsRestored(t *testing.T) {
	calls := map[string]func(w *rank.World, owner int) error{
		"Broadcast": func(w *rank.World, owner int) error {
			_, err := rank.Broadcast(w, owner, 0)
			return err
		},
		"Send and Recv": func(w *rank.World, owner int) error {
			if err := rank.Send(w, owner, 0, 0); err != nil {
				return err
			}
			for _, to := range w.Alive() {
				if w.Rank() == owner {
					_ = rank.Send(w, to, 1, 0)
				}
			}
			_, _, err := rank.Recv[int](context.Background(), w, owner, 1)
			return err
		},
	}
	for name, call := range calls {
		t.Run(name, func(t *testing.T) {
			simulate(t, 3, func(w *rank.World) error {
				return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 3, Every: 1}, func(s *checkpoint.State[int]) error {
					if w.Rank() == 2 {
						ranktest.CrashHere()
					}
					err := call(w, s.Owner(2))
					if rank.IsCrash(err) {
						err = call(w, s.Owner(2))
					}
					return err
				})
			})
		})
	}
}

func retryInEachStep(w *rank.World, call func(*rank.World) error, handle func(error) error) error {
	const blocks, steps = 6, 4
	total := 0
	err := checkpoint.Run(w, checkpoint.Job[int]{Blocks: blocks, Every: 10}, func(s *checkpoint.State[int]) (err error) {
		for s.Step() < steps {
			for err = call(w); rank.IsCrash(err); {
				err = call(w)
			}
			if err != nil && handle(err) != nil {
				return handle(err)
			}
			for _, b := range s.Blocks() {
				*b++
			}
			if time.Sleep(time.Second); w.Rank() == 2 {
				ranktest.CrashHere()
			} else if w.Rank() == 0 {
				time.Sleep(time.Minute)
			}
			if err := s.EndStep(); err != nil {
				return err
			}
		}
		mine := 0
		for _, b := range s.Blocks() {
			mine += *b
		}
		total, err = rank.Allreduce(w, mine, add)
		return err
	})
	if err == nil && total != blocks*steps {
		return fmt.Errorf("the total is %d", total)
	}
	return err
}
