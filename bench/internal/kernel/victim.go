package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"syscall"

	"github.com/ftrun/ftrun/rank"
)

// A kill is the planned death of a victim, whose time an observer on the same machine
// learns from a file. A message would not do, since a dead rank's last ones may be dropped.
type kill struct {
	victim, observer int
	// note is nil on the other ranks.
	note *os.File
}

// planKill is a collective. ids holds the clock of each rank, and is empty for a lost one.
func planKill(w *rank.World, benchmark string, victim int, ids []string) (kill, error) {
	for observer, id := range ids {
		if observer != victim && id == ids[victim] {
			note, err := shareFile(w, observer, victim)
			return kill{victim, observer, note}, err
		}
	}
	return kill{}, fmt.Errorf("%s needs another rank on the machine of rank %d, to learn when it died", benchmark, victim)
}

// die is for the victim, and returns only if it fails.
func (k kill) die(clock Clock) error {
	if err := binary.Write(k.note, binary.LittleEndian, clock.now()); err != nil {
		return err
	}
	if err := syscall.Kill(os.Getpid(), syscall.SIGKILL); err != nil {
		return err
	}
	select {}
}

// time returns when the victim died on the observer, and zero on the other ranks.
func (k kill) time(w *rank.World) (died int64, _ error) {
	if w.Rank() != k.observer {
		return 0, nil
	}
	if err := binary.Read(k.note, binary.LittleEndian, &died); err != nil {
		return 0, fmt.Errorf("reading when rank %d died: %w", k.victim, err)
	}
	return died, nil
}

func (k kill) close() { _ = k.note.Close() }

// shareFile opens one file on two ranks of a machine, and returns nil on the rest.
// The file has no name by then, so nothing is left however the job ends.
func shareFile(w *rank.World, reader, writer int) (file *os.File, err error) {
	var path string
	if w.Rank() == reader {
		if file, err = os.CreateTemp("", "ftbench-kill"); err != nil {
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
