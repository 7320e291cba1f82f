package foreign

import (
	"fmt"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

// SharedBlock stands for the shared value where a block's number is expected.
const SharedBlock = -1

// A CheckpointJob is a checkpoint.Job whose blocks stay with the program.
type CheckpointJob struct {
	Blocks, Every, Steps, Copies int
	Interval                     time.Duration
	Name, Params                 string
	// Dir is a path, which need not be UTF-8.
	Dir []byte
	// Format names the encoding of the blocks. It is stored, and a save of another is refused.
	Format string
	// Shared is the shared value at the start.
	Shared []byte
	// Fetch returns the present bytes of a block of this rank, which are copied at once.
	Fetch func(block int) ([]byte, error)
}

// A State is a checkpoint.State.
type State struct {
	*checkpoint.State[value]
	// First and Count say which blocks this rank has, of Total.
	First, Count, Total int
	// restored holds the bytes that the program has yet to take.
	restored map[int][]byte
}

// Take returns, once, the bytes of a block as they were last saved. It reports false for a block
// that has to be set up, since the program is at its start.
func (s *State) Take(block int) ([]byte, bool) {
	data := s.restored[block]
	delete(s.restored, block)
	return data, data != nil
}

// Checkpoint is checkpoint.Run. work begins by taking the shared value and all its blocks.
func Checkpoint(w *rank.World, job CheckpointJob, work func(*State) error) error {
	shared := value{data: append([]byte{}, job.Shared...)}
	return checkpoint.Run(w, checkpoint.Job[value]{
		Blocks: job.Blocks, Every: job.Every, Steps: job.Steps, Copies: job.Copies, Interval: job.Interval, Shared: checkpoint.Var(&shared),
		Dir: string(job.Dir), Name: job.Name, Params: fmt.Sprintf("%s (%s)", job.Params, job.Format),
	}, func(inner *checkpoint.State[value]) error {
		s := &State{State: inner, Total: job.Blocks, restored: map[int][]byte{}}
		handOver := func(block int, v *value) {
			s.restored[block], *v = v.data, value{fetch: func() ([]byte, error) { return job.Fetch(block) }}
		}
		handOver(SharedBlock, &shared)
		for block, v := range inner.Blocks() {
			if s.Count++; s.Count == 1 {
				s.First = block
			}
			handOver(block, v)
		}
		return work(s)
	})
}
