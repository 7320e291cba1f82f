package checkpoint_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func parts(dir string, step int) []string {
	found, _ := filepath.Glob(fmt.Sprintf("%s/save-*-step-%d/blocks-*[0-9]", dir, step))
	return found
}

func awaitSave(t *testing.T, dir string, step, count int) {
	for end := time.Now().Add(testjob.Deadline); len(parts(dir, step)) < count; time.Sleep(time.Millisecond) {
		if time.Now().After(end) {
			t.Errorf("step %d never reached the disk", step)
			return
		}
	}
}

func wantNames(t *testing.T, dir string, want ...string) {
	t.Helper()
	var names []string
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	if !slices.Equal(names, want) {
		t.Errorf("the directory holds %q, want %q", names, want)
	}
}

// twoSaves leaves steps 4 and 8, each in two parts.
func twoSaves(t *testing.T) ring {
	r := ring{blocks: 5, steps: 4, every: 4, dir: t.TempDir(), params: "a=\xff"}
	r.finishes(t, 2, 0)
	r.steps = 8
	r.finishes(t, 2, 4)
	r.steps = 9
	return r
}

func TestGoesOnAtAnySizeAndRemovesOldSaves(t *testing.T) {
	r := ring{blocks: 7, every: 5, dir: filepath.Join(t.TempDir(), "made", "here")}
	for i, ranks := range []int{3, 1, 9, 2} {
		r.steps = 5*i + 7
		r.finishes(t, ranks, 5*i)
		must(t, os.WriteFile(r.dir+"/save-notes", nil, 0o600))
	}
	wantNames(t, r.dir, "lock", "save-000003-step-15", "save-000004-step-20", "save-notes")
}

func TestEveryDamageFallsBackToTheSaveBefore(t *testing.T) {
	r := twoSaves(t)
	s := listen(t)
	for _, path := range parts(r.dir, 8) {
		sound, err := os.ReadFile(path)
		must(t, err)
		try := func(data []byte) {
			must(t, os.WriteFile(path, data, 0o600))
			r.every = 100
			r.finishes(t, 3, 4)
			s.tells(t, path+" is damaged", "going on from step 4")
		}
		for i := len(sound) - 1; i >= 0; i -= testjob.Size(149, 29, 1) {
			flipped := slices.Clone(sound)
			flipped[i] ^= 1 << (i % 8)
			try(flipped)
			try(sound[:i])
		}
		try(nil)
		try(append(slices.Clone(sound), 0))
		// A sound part in the wrong place.
		other, err := os.ReadFile(parts(r.dir, 4)[0])
		must(t, err)
		try(other)

		// This is what a kill leaves at any moment of a write.
		must(t, os.Rename(path, path+".tmp"))
		r.finishes(t, 3, 4)
		s.tells(t, "is incomplete", "going on from step 4")
		must(t, os.WriteFile(path, sound, 0o600))
	}
	r.finishes(t, 3, 8)
	s.tells(t, "going on from step 8")
}

func TestDamagedSavesDoNotDisplaceSoundOnes(t *testing.T) {
	r := twoSaves(t)
	s := listen(t)
	must(t, os.Truncate(parts(r.dir, 8)[1], 30))
	r.finishes(t, 2, 4)
	s.tells(t, "damaged", "step 4")
	wantNames(t, r.dir, "lock", "save-000001-step-4", "save-000002-step-8", "save-000003-step-8")
	must(t, errors.Join(os.Remove(parts(r.dir, 8)[2]), os.Truncate(parts(r.dir, 4)[0], 0)))
	r.steps = 12
	r.finishes(t, 2, 0)
	s.tells(t, "incomplete", "damaged", "damaged", "back to the start")
	if left := slices.Concat(parts(r.dir, 8), parts(r.dir, 4)); slices.ContainsFunc(left, func(path string) bool { return path < r.dir+"/save-000004" }) {
		t.Errorf("step 12 is on disk, and these are still there: %q", left)
	}
}

func TestAnotherJobsSaveIsRefused(t *testing.T) {
	type job = checkpoint.Job[int32]
	dir := t.TempDir()
	good := job{Blocks: 4, Every: 1, Dir: dir, Name: "one", Params: "n=1"}
	must(t, runJob(2, good, 1))
	for part, change := range map[string]func(*job){
		`name "one", not "two"`:       func(j *job) { j.Name = "two" },
		`parameters "n=1", not "n=2"`: func(j *job) { j.Params = "n=2" },
		"4 blocks, not 3":             func(j *job) { j.Blocks = 3 },
		"type none, not int":          func(j *job) { j.Shared = checkpoint.Var(new(int)) },
	} {
		other := good
		change(&other)
		wantError(t, runJob(1, other, 5), checkpoint.ErrOtherJob, part)
	}
	floats := checkpoint.Job[float32]{Blocks: 4, Every: 1, Dir: dir, Name: "one", Params: "n=1"}
	wantError(t, runJob(3, floats, 5), checkpoint.ErrOtherJob, "type int32, not float32")

	path := parts(dir, 1)[1]
	data, err := os.ReadFile(path)
	must(t, err)
	end := 16 + binary.BigEndian.Uint32(data[12:])
	binary.BigEndian.PutUint32(data[8:], 3)
	binary.BigEndian.PutUint32(data[end:], crc32.Checksum(data[:end], crc32.MakeTable(crc32.Castagnoli)))
	must(t, os.WriteFile(path, data, 0o600))
	wantError(t, runJob(3, good, 5), nil, "format version 3")
	wantNames(t, dir, "lock", "save-000001-step-1")

	good.Dir = path
	wantError(t, runJob(3, good, 5), nil, "not a directory")
}

func TestTheLastStepIsSavedAndALaterOneRefused(t *testing.T) {
	job := checkpoint.Job[int]{Blocks: 4, Every: 7, Dir: t.TempDir(), Name: "steps"}
	for _, job.Steps = range []int{3, 3, 5} {
		must(t, runJob(2, job, job.Steps))
	}
	job.Steps = 4
	wantError(t, runJob(2, job, 4), checkpoint.ErrOtherJob, "holds step 5, and this job ends at step 4")
	wantNames(t, job.Dir, "lock", "save-000001-step-3", "save-000002-step-5")
}

func TestVersion1StillOpens(t *testing.T) {
	r := ring{blocks: 5, steps: 20, every: 4, dir: t.TempDir(), params: "a=\xff"}
	must(t, os.CopyFS(r.dir, os.DirFS("testdata/version1")))
	r.finishes(t, 3, 8)
}

// Rank 0 takes the lock, and is dead before the second job comes.
func TestTwoJobsCannotShareADirectory(t *testing.T) {
	if testing.Short() && !testjob.Race() {
		t.Skip("waits three seconds for the lock")
	}
	t.Parallel()
	first := ring{blocks: 4, steps: 6, every: 2, dir: t.TempDir()}
	second, crash := first, crashAt(2, 2, 0)
	first.before = func(w *rank.World, step int) {
		if crash(w, step); step == 4 {
			_, err := ranktest.Job{Ranks: 2}.Run(second.run)
			wantError(t, err, checkpoint.ErrOtherJob, "still running")
		}
	}
	first.finishes(t, 2, 0)
	second.finishes(t, 2, 6)
}

// Removing the lock file stands in for a file system whose locks do not reach.
func TestAJobNoticesThatItsDirectoryWasTaken(t *testing.T) {
	first := ring{blocks: 4, steps: 6, every: 2, dir: t.TempDir()}
	second := first
	first.before = func(w *rank.World, step int) {
		if step == 0 && w.Rank() == 0 {
			_ = os.Remove(first.dir + "/lock")
			_, _ = ranktest.Job{Ranks: 1}.Run(second.run)
		}
	}
	_, err := ranktest.Job{Ranks: 2}.Run(first.run)
	wantError(t, err, checkpoint.ErrOtherJob, "another job's claim")
	second.finishes(t, 3, 6)
}

func TestStepsDoNotWaitForTheDisk(t *testing.T) {
	r := ring{blocks: 6, steps: 50, every: 1, dir: t.TempDir()}
	last := make(chan struct{})
	checkpoint.BeforeWrite(t, func(context.Context, int, int) error { <-last; return nil })
	free := sync.OnceFunc(func() { close(last) })
	r.before = func(_ *rank.World, step int) {
		if step == 49 {
			free()
		}
	}
	r.finishes(t, 3, 0)
	// The slow write must have had step 1's memory to itself all along.
	saves, _ := filepath.Glob(r.dir + "/save-*")
	if len(saves) != 2 || len(parts(r.dir, 50)) != 3 {
		t.Fatalf("saves: %q", saves)
	}
	must(t, os.RemoveAll(saves[1]))
	var step int
	_, err := fmt.Sscanf(filepath.Base(saves[0]), "save-%d-step-%d", new(int), &step)
	must(t, err)
	r.finishes(t, 2, step)
}

func TestAFullDiskKeepsTheLastSave(t *testing.T) {
	r := twoSaves(t)
	s := listen(t)
	var full atomic.Bool
	full.Store(true)
	checkpoint.BeforeWrite(t, func(_ context.Context, rank, _ int) error {
		if rank == 1 && full.Load() {
			return syscall.ENOSPC
		}
		return nil
	})
	r.steps = 40
	r.finishes(t, 3, 8)
	s.tells(t, "going on from step 8", "is not saved on disk, and the newest there is step 8: no space left on device; a save takes")
	wantNames(t, r.dir, "lock", "save-000002-step-8")

	// The job must not claim that it can go on from where it stopped.
	checkpoint.SetTerm(t, termAt(&r, 20, 0))
	_, err := ranktest.Job{Ranks: 3}.Run(r.run)
	if wantError(t, err, nil, "the newest there is step 8: no space left"); errors.Is(err, checkpoint.ErrUnfinished) {
		t.Error(err)
	}
}

// termAt has one rank get SIGTERM before a step.
func termAt(r *ring, step, victim int) func(*rank.World) bool {
	var got atomic.Bool
	r.before = func(w *rank.World, now int) {
		if now == step && w.Rank() == victim {
			got.Store(true)
		}
	}
	return func(w *rank.World) bool { return w.Rank() == victim && got.Load() }
}

func TestTermOnOneRankStopsAllAndLosesNoStep(t *testing.T) {
	r := ring{blocks: 9, steps: 200, every: 1000, dir: t.TempDir()}
	checkpoint.SetTerm(t, termAt(&r, 70, 2))
	reached, signal := make([]int, 4), r.before
	r.before = func(w *rank.World, step int) { reached[w.Rank()] = step + 1; signal(w, step) }
	_, err := ranktest.Job{Ranks: 4}.Run(func(w *rank.World) error {
		err := r.run(w)
		var coded interface{ ExitCode() int }
		if !errors.Is(err, checkpoint.ErrUnfinished) || !errors.As(err, &coded) || coded.ExitCode() != 75 || len(parts(r.dir, reached[w.Rank()])) != 4 {
			return fmt.Errorf("at step %d: %w", reached[w.Rank()], err)
		}
		return nil
	})
	if err != nil || slices.Min(reached) != slices.Max(reached) || reached[0] <= 70 || reached[0] > 70+32 {
		t.Fatalf("stopped at %v: %v", reached, err)
	}
	checkpoint.SetTerm(t, func(*rank.World) bool { return false })
	r.before = nil
	r.finishes(t, 3, reached[0])
}

func TestWarningOnOneRankMakesOneSaveAndStopsNothing(t *testing.T) {
	r := ring{blocks: 9, steps: 200, every: 1000, dir: t.TempDir()}
	warned := termAt(&r, 70, 2)
	checkpoint.SetWarnings(t, func(w *rank.World) uint64 { return map[bool]uint64{true: 1}[warned(w)] })
	var written []int
	checkpoint.OnEvent(t, func(w *rank.World, e control.Event) {
		if c := e.Checkpoint; c != nil && c.Kind == control.CheckpointWritten && w.Rank() == 0 {
			written = append(written, c.Step)
		}
	})
	r.finishes(t, 4, 0)
	if len(written) == 0 || written[0] <= 70 || written[0] > 70+32 || len(written) > 1 && written[1] != r.steps {
		t.Errorf("the disk got steps %v", written)
	}
}
