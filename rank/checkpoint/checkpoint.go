// Package checkpoint keeps a program's state alive through crashes, through the
// loss of the launcher, and from one allocation to the next.
//
// The state is a fixed number of numbered blocks, which [Run] deals to the
// survivors. The program works in steps, and calls [State.EndStep] after each.
// Every so many steps or seconds that saves all blocks: in the memory of other ranks, and
// with a directory also on disk. After a crash Run deals the blocks again, puts them
// back as they were at the last save, and calls the program's function anew.
package checkpoint

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"strconv"
	"time"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint/internal/disk"
)

// A Job describes state made of blocks of type B, which may be any type that
// package rank can send. Every rank passes the same Job.
type Job[B any] struct {
	// Blocks is how many there are. It must not depend on the number of ranks, and
	// should be several times that, so that they can be dealt evenly.
	Blocks int
	// Init returns a block as it is before the first step. It may be called again,
	// on any rank, and must not communicate. If it is nil, blocks start as zero.
	Init func(block int) (B, error)
	// Shared, if set by [Var], is a variable that has the same value on every rank
	// between steps, such as the simulated time. Each save checks that. It is saved
	// and restored with the blocks, and starts as what it holds when Run is called.
	Shared Variable

	// Every is the number of steps from one save to the next, or OnDemand. It may be left
	// out if Interval is set.
	Every int
	// Steps, if set, is the step at which the program ends. That step is saved too,
	// and a save on disk that is past it is refused. It may differ from job to job.
	Steps int
	// Copies is how many other ranks keep each block, and so how many may crash at
	// once without a fall back to the disk or the start. Zero means 1.
	Copies int

	// Dir, if set, is a directory that all hosts share. Saves also go there, the job
	// goes on from the newest that it finds, and SIGTERM makes it save and stop.
	// Under ftrun, so do SIGINT and SIGHUP. A scheduler's warning, which is SIGUSR1,
	// SIGUSR2 or SIGXCPU, makes it save and go on.
	Dir string
	// Name says which program this is, and Params holds every setting that the state
	// depends on. A save is refused unless both match. Dir needs a Name.
	Name, Params string

	// Interval, if set, has a save made soon after that much time has passed since the
	// last save or restore, whatever Every says.
	Interval time.Duration
}

// OnDemand as Job.Every makes no save by the count of steps: see [State.Save].
const OnDemand = math.MaxInt

// maxBlocks keeps the manifest of one rank's blocks within a message.
const maxBlocks = rank.MaxMessageBytes / 8

// statusUnfinished is EX_TEMPFAIL of sysexits.h.
const statusUnfinished = 75

var (
	// ErrUnfinished is what Run's error wraps when a signal has stopped the job and
	// its state is on disk. Returned to rank.Main, it gives exit status 75.
	ErrUnfinished = errors.New("the job is unfinished")
	// ErrOtherJob is what Run's error wraps when a running job holds Dir, or the
	// saves there have another Name, Params, number of blocks or type, or are past Steps.
	ErrOtherJob = disk.ErrOtherJob
)

// Run calls work on every survivor, all of which must call Run. When work returns a
// *rank.CrashError, Run restores the last save, discards the tagged messages that
// work had sent, and calls work again. So work must take all that it carries
// from step to step from the blocks or from Job.Shared, and return every error.
//
// Run returns nil once work has done so on all survivors with no crash in between.
// A crash after that is not covered, so gather the answer inside work. Run returns a
// *rank.CrashError if the crash finds some survivor still in an earlier call. Inside
// the function of another Run it returns every crash, since that step has lost blocks.
// Any other error comes straight back, and the job cannot go on: return it.
func Run[B any](w *rank.World, job Job[B], work func(*State[B]) error) error {
	if err := job.check(work); err != nil {
		return fmt.Errorf("checkpoint: %w: %w", rank.ErrArgument, err)
	}
	if err := (*engine.Handle)(w).CheckJob("checkpoint.Run"); err != nil {
		return err
	}
	c, err := codec.New[B]()
	if err = cmp.Or(err, job.Shared.err); err != nil {
		return fmt.Errorf("checkpoint: %w: %w", rank.ErrType, err)
	}
	s := &State[B]{init: job.Init, codec: c}
	identity := disk.Identity{
		Name: escape(job.Name), Params: escape(job.Params), Blocks: job.Blocks,
		Block: disk.Type{Name: c.Name, Fingerprint: c.Fingerprint}, Shared: job.Shared.kind,
	}
	s.manager = &manager{
		w: w, engine: (*engine.Handle)(w).Engine(), every: cmp.Or(job.Every, OnDemand), interval: job.Interval,
		steps: job.Steps, copies: max(job.Copies, 1), dir: job.Dir,
		identity: identity, values: s, shared: job.Shared, buffers: bufferPool{free: map[int][][]byte{}},
	}
	return s.manager.run(func() error { return work(s) })
}

func (job Job[B]) check(work func(*State[B]) error) error {
	switch {
	case work == nil:
		return errors.New("the function is nil")
	case job.Blocks < 1:
		return fmt.Errorf("Job.Blocks is %d, and must be at least 1", job.Blocks)
	case job.Blocks > maxBlocks:
		return fmt.Errorf("Job.Blocks is %d, and can be at most %d: every rank goes through all blocks at each save, so put more in a block", job.Blocks, maxBlocks)
	case job.Interval < 0:
		return fmt.Errorf("Job.Interval is %v, and must not be negative", job.Interval)
	case job.Every < 0 || job.Every == 0 && job.Interval == 0:
		return fmt.Errorf("Job.Every is %d, and must be at least 1; to save in other ways, set Interval, or set Every to OnDemand", job.Every)
	case job.Steps < 0:
		return fmt.Errorf("Job.Steps is %d, and must not be negative", job.Steps)
	case job.Copies < 0:
		return fmt.Errorf("Job.Copies is %d, and must not be negative", job.Copies)
	case job.Dir != "" && job.Name == "":
		return errors.New("a Job with a Dir needs a Name, which tells its saves from another program's")
	}
	return nil
}

// A State is one rank's share of the blocks. It is good until work returns. Its
// methods may be called from any goroutine, but not during EndStep or Save.
type State[B any] struct {
	manager *manager
	init    func(block int) (B, error)
	codec   *codec.Codec[B]
	// blocks are those from number first on.
	first  int
	blocks []B
	// sameUntil holds, for each block, the last step at which it is known to be as in the last save.
	sameUntil []int
}

// Blocks yields the blocks of this rank, which are consecutive, in order. A rank
// may have none.
func (s *State[B]) Blocks() iter.Seq2[int, *B] {
	return func(yield func(int, *B) bool) {
		for i := range s.blocks {
			if !yield(s.first+i, &s.blocks[i]) {
				return
			}
		}
	}
}

// Block returns a block of this rank, or nil for any other number.
func (s *State[B]) Block(block int) *B {
	if i := block - s.first; i >= 0 && i < len(s.blocks) {
		return &s.blocks[i]
	}
	return nil
}

// Owner returns the rank that has a block. It panics if there is no such block.
func (s *State[B]) Owner(block int) int {
	if blocks := s.manager.identity.Blocks; block < 0 || block >= blocks {
		panic(fmt.Sprintf("checkpoint: block %d is not from 0 to %d", block, blocks-1))
	}
	return s.manager.layout.Holders(block)[0]
}

// Step returns how many steps the blocks have behind them, in this job and in
// those that it goes on from.
func (s *State[B]) Step() int { return s.manager.step }

// FirstStep returns the step at which this job began: zero, unless it found a save
// on disk.
func (s *State[B]) FirstStep() int { return s.manager.firstStep }

// EndStep counts a step, and saves if it is time to. Every rank calls it equally
// often. It is a blocking call, which reports a crash as soon as the rank has heard
// of one, and work must return its error.
//
// Messages are not saved. One that is sent before EndStep and received after it
// must be sent again when work is called again.
func (s *State[B]) EndStep() error { return s.manager.endStep(stepping) }

// Save is an EndStep that always saves. Every rank calls it in the same step, in place of EndStep.
func (s *State[B]) Save() error { return s.manager.endStep(saving) }

// Due reports whether this rank sees a reason to save: Job.Interval has passed, or a signal has
// come. A step that can end early may ask this often. Other ranks may not see the reason yet.
func (s *State[B]) Due() bool { return s.manager.due() }

// Unchanged says that the present step leaves a block of this rank as it was. If every step since
// the last save has said so, the next save does not even read the block, and a change that was
// made after all would be lost in a crash. Unchanged ignores the blocks of other ranks.
func (s *State[B]) Unchanged(block int) {
	if i := block - s.first; i >= 0 && i < len(s.blocks) && s.sameUntil[i] == s.manager.step {
		s.sameUntil[i]++
	}
}

// escape makes text valid UTF-8, and keeps different texts apart.
func escape(text string) string {
	quoted := strconv.Quote(text)
	return quoted[1 : len(quoted)-1]
}
