package whole

import (
	"errors"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// A stint is a block that takes several pieces of work, in any number of steps.
type stint struct {
	value uint64
	done  int
}

// untilDue is a checkpoint whose steps end as soon as a save is due, so their number differs
// from job to job.
func (p *player) untilDue(n *node, x uint64) (result uint64, _ error) {
	job := checkpoint.Job[stint]{
		Blocks: 1 + n.pick("Blocks", 6), Copies: n.pick("Copies", 4), Interval: p.lasts(saveInterval),
		Init: func(number int) (stint, error) { return stint{value: mix(x, uint64(number))}, nil },
	}
	job.Dir, job.Name, job.Params = p.storage(n, x)
	leave := p.entersRun(n, x, job.Dir, job.Blocks)
	err := checkpoint.Run(p.w, job, func(s *checkpoint.State[stint]) error {
		for {
			left, sum, err := p.workUntilDue(s, 1+n.count, job.Interval)
			if err == nil {
				p.border()
				left, err = rank.Allreduce(p.w, left, add)
			}
			if err == nil && left == 0 {
				result, err = rank.Allreduce(p.w, sum, add)
				return err
			} else if err == nil {
				p.count("Due ends a step early")
				err = s.Save()
			}
			if err != nil {
				return err
			}
			p.mustHaveSaved(s.Step())
		}
	})
	leave(err)
	return result, err
}

// workUntilDue does at least one piece, if any is left. It returns how many are left then, and
// the sum of the blocks.
func (p *player) workUntilDue(s *checkpoint.State[stint], pieces int, interval time.Duration) (left, sum uint64, _ error) {
	began, due := time.Now(), false
	for number, b := range s.Blocks() {
		if due || b.done == pieces {
			s.Unchanged(number)
		}
		for !due && b.done < pieces {
			b.value, b.done = mix(b.value, 1), b.done+1
			p.works(b.value)
			late := time.Since(began) >= interval
			if due = s.Due(); late && !due {
				return 0, 0, errors.New("the interval has passed, and no save is due")
			}
		}
		left, sum = left+uint64(pieces-b.done), sum+b.value
	}
	return left, sum, nil
}
