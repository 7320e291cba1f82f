package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"github.com/ftrun/ftrun/rank"
)

const (
	standardInput = "-"
	// maxInputBytes leaves room for the rest of a message.
	maxInputBytes = rank.MaxMessageBytes - 1<<20
)

func inputName(file string) string {
	if file == standardInput {
		return "standard input"
	}
	return file
}

// An offer says whether a rank can read the commands, or why not.
type offer struct {
	rank    int
	refusal string
}

// shareInput has the first survivor that can read the commands give them to all,
// so one host with the file is enough.
func shareInput(w *rank.World, file string) ([]byte, error) {
	mine := offer{rank: w.Rank()}
	source, err := openInput(file, w.Rank())
	if err != nil {
		mine.refusal = err.Error()
	} else if source != os.Stdin {
		defer func() { _ = source.Close() }()
	}
	read := sync.OnceValues(func() ([]byte, error) {
		text, err := io.ReadAll(io.LimitReader(source, maxInputBytes+1))
		if len(text) > maxInputBytes {
			err = fmt.Errorf("%s holds more than %d MiB; split it", inputName(file), maxInputBytes>>20)
		}
		return text, err
	})
	for {
		first, err := rank.Allreduce(w, mine, func(a, b offer) offer {
			if a.refusal != "" && b.refusal == "" {
				return b
			}
			return a
		})
		if rank.IsCrash(err) {
			continue
		} else if err != nil {
			return nil, err
		}
		var text []byte
		switch {
		case first.refusal != "" && first.rank != 0:
			return nil, fmt.Errorf("rank 0 died before it had passed on the commands, and none has run: %s", first.refusal)
		case first.refusal != "":
			return nil, rank.WithExitCode(errors.New(first.refusal), usageStatus)
		case first.rank == w.Rank():
			if text, err = read(); err != nil {
				return nil, rank.WithExitCode(err, usageStatus)
			}
		}
		if text, err = rank.Broadcast(w, first.rank, text); !rank.IsCrash(err) {
			return text, err
		}
	}
}

// openInput leaves all but plain files to rank 0. To another rank, /dev/stdin or a
// pipe that was partly read would look like fewer commands.
func openInput(file string, number int) (*os.File, error) {
	plain := false
	if file != standardInput {
		info, err := os.Stat(file)
		if err != nil {
			return nil, fmt.Errorf("cannot read the commands in %s: %w", file, errors.Unwrap(err))
		}
		plain = info.Mode().IsRegular()
	}
	switch {
	case !plain && number != 0:
		return nil, fmt.Errorf("no other rank can read %s, as any could a plain file", inputName(file))
	case file == standardInput:
		return os.Stdin, nil
	default:
		return os.Open(file)
	}
}
