package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"sync"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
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

// An input is what all ranks have in common.
type input struct {
	cmdfile.File
	functions map[string]string
	// kept says that it comes from an earlier launch of the job.
	kept bool
}

// An offer says whether a rank can read the commands, or why not, and which functions
// bash has exported to it.
type offer struct {
	rank      int
	refusal   string
	functions map[string]string
}

// or returns the first offer that is no refusal, with the functions of both.
func (a offer) or(b offer) offer {
	functions := map[string]string{}
	maps.Copy(functions, b.functions)
	maps.Copy(functions, a.functions)
	if a.refusal != "" && b.refusal == "" {
		a = b
	}
	a.functions = functions
	return a
}

// shareInput has the first survivor that can read the commands give them to all,
// so one host with the file is enough. In a job with a directory, it also keeps them in the file
// named by kept.
func shareInput(w *rank.World, o *options, kept string) (input, error) {
	file, mine := o.file, offer{rank: w.Rank(), functions: exportedFunctions()}
	earlier, err := loadKept(kept)
	if err != nil {
		return input{}, err
	}
	var source *os.File
	if earlier == nil {
		source, err = openInput(file, w.Rank())
	}
	if err != nil {
		mine.refusal = err.Error()
	} else if source != nil && source != os.Stdin {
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
		first, err := rank.Allreduce(w, mine, offer.or)
		if rank.IsCrash(err) {
			continue
		} else if err != nil {
			return input{}, err
		}
		in := input{functions: first.functions}
		switch {
		case first.refusal != "" && first.rank != 0:
			return input{}, fmt.Errorf("rank 0 died before it had passed on the commands, and none has run: %s", first.refusal)
		case first.refusal != "":
			return input{}, rank.WithExitCode(errors.New(first.refusal), usageStatus)
		case first.rank == w.Rank() && earlier != nil:
			in = *earlier
		case first.rank == w.Rank():
			if in.File, err = prepare(read, o, first.functions); err != nil {
				return input{}, rank.WithExitCode(err, usageStatus)
			}
			if in, err = keep(kept, in); err != nil {
				return input{}, err
			}
		}
		if in, err = rank.Broadcast(w, first.rank, in); !rank.IsCrash(err) {
			return in, err
		}
	}
}

// prepare finds what can be wrong before any command has run.
func prepare(read func() ([]byte, error), o *options, functions map[string]string) (cmdfile.File, error) {
	text, err := read()
	if err != nil {
		return cmdfile.File{}, err
	}
	file, err := cmdfile.Parse(text, cmdfile.Author{Shell: o.shell, LoginShell: os.Getenv("SHELL"), Functions: functions})
	if err != nil {
		return cmdfile.File{}, fmt.Errorf("%s: %w", inputName(o.file), err)
	}
	if o.resume {
		file.Warnings = append(file.Warnings, doubtOldRecords(o.job.Log, file.Commands)...)
	}
	if o.results != "" && !o.job.DryRun {
		if err := os.MkdirAll(o.results, 0o777); err != nil {
			return cmdfile.File{}, fmt.Errorf("--results: %w", err)
		}
	}
	return file, nil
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
