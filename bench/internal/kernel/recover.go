package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"

	"github.com/ftrun/ftrun/rank"
)

// callsBeforeKill is how many allreduces the victim takes part in.
const callsBeforeKill = 10

// Recovery holds the further figures of Recover.
type Recovery struct {
	Crashed []int `json:"crashed"`
}

// Recover has the victim kill itself in a loop of 8-byte allreduces. It reports
// the time from the kill until the last survivor on the victim's machine has the
// sum over exactly the survivors.
func Recover(w *rank.World, victim int, clock Clock) (Result, error) {
	if err := needPair(w, "recover"); err != nil {
		return Result{}, err
	}
	ids, err := rank.Allgather(w, clock.ID)
	if err != nil {
		return Result{}, err
	}
	victimsClock := ids[victim]
	ids[victim] = ""
	observer := slices.Index(ids, victimsClock)
	if observer < 0 {
		return Result{}, fmt.Errorf("recover needs another rank on the machine of rank %d, to learn when it died", victim)
	}
	note, err := shareFile(w, observer, victim)
	if err != nil {
		return Result{}, err
	}
	defer func() { _ = note.Close() }()
	if err := connectAll(w); err != nil {
		return Result{}, err
	}
	crashed, err := sumThroughKill(w, victim, func() error {
		if err := binary.Write(note, binary.LittleEndian, clock.now()); err != nil {
			return err
		}
		return die()
	})
	if err != nil {
		return Result{}, err
	}

	var mine span
	if clock.ID == victimsClock {
		mine.Recovered = clock.now()
	}
	if w.Rank() == observer {
		if err := binary.Read(note, binary.LittleEndian, &mine.Killed); err != nil {
			return Result{}, fmt.Errorf("reading when rank %d died: %w", victim, err)
		}
	}
	all, err := rank.Allreduce(w, mine, func(a, b span) span { return span{max(a.Killed, b.Killed), max(a.Recovered, b.Recovered)} })
	micros := float64(all.Recovered-all.Killed) / 1e3
	return Result{Benchmark: "recover", Value: micros, Unit: "us", Ranks: w.Size(), Seconds: micros / 1e6, Recovery: &Recovery{crashed}}, err
}

// A span holds two readings of the victim's clock, each zero where it is unknown.
type span struct{ Killed, Recovered int64 }

// die returns only if it fails.
func die() error {
	if err := syscall.Kill(os.Getpid(), syscall.SIGKILL); err != nil {
		return err
	}
	select {}
}

// shareFile opens one file on two ranks of a machine, and returns nil on the rest.
// The file has no name by then, so nothing is left however the job ends. A message
// would not do, since a dead rank's last ones may be dropped.
func shareFile(w *rank.World, reader, writer int) (file *os.File, err error) {
	var path string
	if w.Rank() == reader {
		if file, err = os.CreateTemp("", "ftbench-recover"); err != nil {
			return nil, err
		}
		path = file.Name()
		defer func() { err = errors.Join(err, os.Remove(file.Name())) }()
	}
	if path, err = rank.Broadcast(w, reader, path); err == nil && w.Rank() == writer {
		file, err = os.OpenFile(path, os.O_WRONLY, 0)
	}
	if err != nil {
		return file, err
	}
	return file, w.Barrier()
}

// sumThroughKill repeats an allreduce until it has succeeded without the victim.
func sumThroughKill(w *rank.World, victim int, kill func() error) (crashed []int, _ error) {
	want := w.Size() * (w.Size() + 1) / 2
	for call := 1; ; call++ {
		sum, err := rank.Allreduce(w, w.Rank()+1, func(a, b int) int { return a + b })
		switch crash, isCrash := errors.AsType[*rank.CrashError](err); {
		case isCrash && slices.Equal(crash.Lost, []int{victim}):
			crashed, want = crash.Lost, want-victim-1
		case err != nil:
			return nil, err
		case sum != want:
			return nil, fmt.Errorf("an allreduce gave %d, not %d", sum, want)
		case crashed != nil:
			return crashed, nil
		case call == callsBeforeKill && w.Rank() == victim:
			return nil, kill()
		}
	}
}
