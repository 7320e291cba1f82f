package rank_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func TestTeamsFailApart(t *testing.T) {
	simulate(t, 40, ranktest.Simulation{Ranks: 9, Hosts: 2}, func(w *rank.World) error {
		colour, began := w.Rank()/2, time.Now()
		if w.Rank() == 8 {
			colour = rank.NoColour
		}
		results, err := rank.Teams(w, colour, -w.Rank(), func(team *rank.World) (int, error) {
			if colour == 0 {
				// This team takes far longer than any other may.
				time.Sleep(time.Minute)
			} else if time.Sleep(10 * time.Second); w.Rank() == 2 || w.Rank() == 4 || colour == 3 {
				ranktest.CrashHere()
			}
			sum, err := rank.Allreduce(team, w.Rank(), add)
			if colour == 1 {
				if err := equal(lostBy(err), []int{1}); err != nil {
					return 0, err
				}
				if sum, err = rank.Allreduce(team, w.Rank(), add); time.Since(began) > 50*time.Second {
					return 0, errors.New("the team has waited for another")
				}
			}
			return sum, err
		})
		return cmp.Or(equal(results, map[int]int{0: 1, 1: 3}), equal(lostBy(err), []int{2, 4, 6, 7}), equal(w.Alive(), []int{0, 1, 3, 5, 8}), w.Barrier())
	})
}

func TestATeamWorksOnWhileAnotherCannotRecover(t *testing.T) {
	simulate(t, 40, ranktest.Simulation{Ranks: 6}, func(w *rank.World) error {
		began := time.Now()
		_, err := rank.Teams(w, w.Rank()%2, 0, func(team *rank.World) (_ int, err error) {
			switch time.Sleep(10 * time.Second); w.Rank() {
			case 0:
				ranktest.CrashHere()
			case 2:
				// The team, and the whole job, need this rank to agree on the crash.
				time.Sleep(time.Minute)
			}
			for round := 0; round < 10 && err == nil; round++ {
				time.Sleep(time.Second)
				err = cmp.Or(rank.NewPhase[int](team).Run(ignore), team.Barrier())
			}
			if w.Rank()%2 == 1 && (err != nil || time.Since(began) > 50*time.Second) {
				return 0, errors.New("the team has noticed another's crash")
			}
			return 0, err
		})
		return equal(lostBy(err), []int{0})
	})
}

func TestALibrarysTeamKeepsItsMessagesApart(t *testing.T) {
	run(t, 3, func(w *rank.World) error {
		next := (w.Rank() + 1) % 3
		if err := rank.Send(w, next, 0, "program"); err != nil {
			return err
		}
		var kept *rank.World
		results, err := rank.Teams(w, 0, 0, func(own *rank.World) (string, error) {
			kept = own
			// The second is never received.
			err := cmp.Or(rank.Send(own, next, 0, "library"), rank.Send(own, next, 0, "left over"))
			got, _, recvErr := rank.Recv[string](context.Background(), own, rank.AnySource, rank.AnyTag)
			return got, cmp.Or(err, recvErr, refused(w.Barrier(), rank.ErrBusy, "Barrier was called during Teams[string]; a team's function must make its calls on the World that it is passed"))
		})
		if err != nil {
			return err
		}
		got, _, err := rank.Recv[string](context.Background(), w, rank.AnySource, rank.AnyTag)
		const returned = "used after its function returned"
		return cmp.Or(err, equal(results, map[int]string{0: "library"}), equal(got, "program"),
			refused(kept.Barrier(), rank.ErrFinished, returned), refused(rank.Send(kept, next, 0, "late"), rank.ErrFinished, returned))
	})
}

// onTeams has neighbouring ranks run fn.
func onTeams(fn func(w, team *rank.World) (int, error)) func(*rank.World) error {
	return func(w *rank.World) error {
		_, err := rank.Teams(w, w.Rank()/2, 0, func(team *rank.World) (int, error) { return fn(w, team) })
		return err
	}
}

func TestMisuseOfTeams(t *testing.T) {
	simulateFailing(t, 4, rank.ErrMismatch, "rank 0 of team 1 (rank 2 of the job) and rank 1 of team 1 (rank 3 of the job) returned different results",
		onTeams(func(w, _ *rank.World) (int, error) { return w.Rank() / 3, nil }))
	simulateFailing(t, 4, rank.ErrFinished, "rank 1 of team 1 (rank 3 of the job) returned without entering Barrier",
		onTeams(func(w, team *rank.World) (int, error) {
			if w.Rank() == 3 {
				return 0, nil
			}
			return 0, team.Barrier()
		}))
	simulateFailing(t, 2, rank.ErrMismatch, "rank 0 is in Teams[int] and rank 1 in Split", func(w *rank.World) error {
		if w.Rank() == 0 {
			return onTeams(func(_, _ *rank.World) (int, error) { return 0, nil })(w)
		}
		_, err := w.Split(0, 0)
		return err
	})
	simulateFailing(t, 2, rank.ErrBusy, "returned without calling Run on its Phase[int]", onTeams(func(_, team *rank.World) (int, error) {
		return 0, rank.NewPhase[int](team).Send(0, 1)
	}))
}

// saveOnce is a checkpoint.Run of one step, which ends by calling last.
func saveOnce(w *rank.World, dir string, last func()) error {
	return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 1, Every: 1, Dir: dir, Name: "test"}, func(s *checkpoint.State[int]) error {
		defer last()
		return s.EndStep()
	})
}

func TestTeamsCannotShareAPath(t *testing.T) {
	// The second team comes when the first is at work, has finished, or is lost.
	for name, first := range map[string]func(){"at work": func() { time.Sleep(2 * time.Minute) }, "finished": func() {}, "lost": ranktest.CrashHere} {
		t.Run(name, func(t *testing.T) {
			t.Chdir(t.TempDir())
			second := func(w *rank.World) (last func(), dir string) {
				if time.Sleep(time.Duration(w.Rank()/2) * time.Minute); w.Rank() < 2 {
					return first, ""
				}
				dir, _ = filepath.Abs(".")
				return func() {}, dir
			}
			_, err := ranktest.Simulation{Ranks: 4}.Run(t, onTeams(func(w, team *rank.World) (int, error) {
				last, dir := second(w)
				return 0, saveOnce(team, filepath.Join(dir, "saves"), last)
			}))
			if err := refused(err, checkpoint.ErrOtherJob, "saves; give each its own directory"); err != nil {
				t.Error(err)
			}
			_, err = ranktest.Simulation{Ranks: 4}.Run(t, onTeams(func(w, team *rank.World) (int, error) {
				last, dir := second(w)
				_, err := pool.Map(team, pool.MapJob[int, int]{Inputs: []int{1}, Log: filepath.Join(dir, "log"), Run: func(context.Context, int) (int, error) { return 0, nil }})
				last()
				return 0, err
			}))
			if want := "has been used by team 0 (ranks 0-1); each team needs its own log"; !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestAStepDoesNotGoOnFromALostTeamOfALaterOne(t *testing.T) {
	dir := t.TempDir()
	_, err := ranktest.Simulation{Ranks: 2}.Run(t, func(w *rank.World) error {
		return checkpoint.Run(w, checkpoint.Job[int]{Blocks: 1, Every: 5}, func(s *checkpoint.State[int]) (err error) {
			for s.Step() < 2 && err == nil {
				colour := map[bool]int{false: rank.NoColour}[w.Rank() == w.Alive()[0]]
				_, err = rank.Teams(w, colour, 0, func(team *rank.World) (int, error) {
					err := saveOnce(team, dir, func() {})
					if s.Step() == 1 && w.Rank() == 0 {
						ranktest.CrashHere()
					} else if err == nil {
						err = os.RemoveAll(dir)
					}
					return 0, err
				})
				if err == nil {
					err = s.EndStep()
				}
			}
			return err
		})
	})
	if err := refused(err, checkpoint.ErrOtherJob, "a team has used "+dir+" in a later step"); err != nil {
		t.Error(err)
	}
}

func TestAPanicInATeamEndsTheJobEvenIfRecovered(t *testing.T) {
	_, err := ranktest.Simulation{Ranks: 2}.Run(t, func(w *rank.World) (err error) {
		defer func() {
			if recover() != nil {
				err = w.Barrier()
			}
		}()
		return onTeams(func(w, team *rank.World) (int, error) {
			if w.Rank() == 1 {
				panic("a bug")
			}
			return 0, team.Barrier()
		})(w)
	})
	if want := "rank 1: the function of team 0 (ranks 0-1) panicked"; !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestAnErrorInATeamEndsTheJobEvenIfIgnored(t *testing.T) {
	errBug := errors.New("a bug")
	simulateFailing(t, 4, errBug, "", func(w *rank.World) error {
		_ = onTeams(func(w, team *rank.World) (int, error) {
			if w.Rank() == 3 {
				return 0, errBug
			}
			return 0, team.Barrier()
		})(w)
		return nil
	})
}
