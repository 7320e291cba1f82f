package jobfiles

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
)

// Every launch gives rank 0 the job's standard input from its start, so that is copied into the
// directory as it comes.

// maxInputBytes keeps an endless input, which the program may not even read, from filling the disk.
const maxInputBytes = 1 << 30

// An inputState says how much of the copy is on the disk.
type inputState struct {
	Version int   `json:"version"`
	Bytes   int64 `json:"bytes"`
	// Beat grows for as long as the copying goes on.
	Beat int64 `json:"beat"`
	Done bool  `json:"done,omitempty"`
	// Error is why the copy ends before the input does.
	Error string `json:"error,omitempty"`
}

// CopyInput copies all of an input, unless over says that the job has no more use for it.
func (j *Job) CopyInput(from io.Reader, over func() bool) error {
	file, err := j.State.Open(inputName, os.O_WRONLY|os.O_CREATE)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	// Each stage passes on only its latest state, so a slow sync holds up neither the copy nor the beat.
	written, synced := make(chan inputState, 1), make(chan inputState, 1)
	go copyInput(from, file, written)
	go func() {
		for state := (inputState{}); !state.final(); replace(synced, state) {
			if state = <-written; file.Sync() != nil {
				state = inputState{Error: "it cannot be written to the job's directory"}
			}
		}
	}()
	var state inputState
	for beat, ticks := int64(1), time.Tick(j.Timing().Interval()); ; beat++ {
		state.Version, state.Beat = jobdir.Version, beat
		text, _ := json.Marshal(state)
		err := jobdir.WriteInPlace(j.State, inputStateName, fmt.Appendf(nil, "%-511s\n", text))
		if err == nil && state.final() {
			return nil
		}
		select {
		case next := <-synced:
			next.Bytes = max(next.Bytes, state.Bytes)
			state = next
		case <-ticks:
			if over() {
				return err
			}
		}
	}
}

func (s inputState) final() bool { return s.Done || s.Error != "" }

// replace is for the only sender on a channel that has room for one.
func replace(latest chan inputState, state inputState) {
	select {
	case <-latest:
	default:
	}
	latest <- state
}

func copyInput(from io.Reader, to io.WriterAt, written chan inputState) {
	chunk := make([]byte, 256<<10)
	for state := (inputState{}); !state.final(); replace(written, state) {
		n, readErr := from.Read(chunk)
		n, err := to.WriteAt(chunk[:n], state.Bytes)
		switch state.Bytes, err = state.Bytes+int64(n), cmp.Or(err, readErr); {
		case errors.Is(err, io.EOF):
			state.Done = true
		case err != nil:
			state.Error = fmt.Sprintf("%.200s", err)
		case state.Bytes > maxInputBytes:
			state.Error = fmt.Sprintf("it has more than %d MiB; give the program a file instead", maxInputBytes>>20)
		}
	}
}

// An Input reads the copy, and waits for more until it is complete. It never gives a false end.
type Input struct {
	Job *Job
	// Context's error ends a Read.
	Context context.Context
	// Broken is told, once, why the rest will never come. Empty says that nothing has.
	Broken func(cause string, empty bool)

	offset int64
	state  inputState
}

func (in *Input) Read(into []byte) (int, error) {
	timing := in.Job.Timing()
	for pause, quiet := time.Millisecond, time.Duration(0); in.Context.Err() == nil; pause = min(2*pause, timing.Interval()) {
		if in.offset < in.state.Bytes {
			if n := in.readAt(into[:min(int64(len(into)), in.state.Bytes-in.offset)]); n > 0 {
				in.offset += int64(n)
				return n, nil
			}
		} else if in.state.Done {
			return 0, io.EOF
		}
		_, _ = in.Job.State.List()
		if state, err := readJSON[inputState](in.Job.State, inputStateName); err == nil && state.Beat > in.state.Beat {
			in.state, quiet = state, 0
			continue
		}
		if quiet += pause; in.Broken != nil && (in.state.Error != "" || quiet > 2*timing.Lease) {
			in.Broken(cmp.Or(in.state.Error, "the host that was given it has been lost"), in.state.Bytes == 0)
			in.Broken = nil
		}
		select {
		case <-time.After(pause):
		case <-in.Context.Done():
		}
	}
	return 0, in.Context.Err()
}

func (in *Input) readAt(into []byte) (n int) {
	if file, err := in.Job.State.Open(inputName, os.O_RDONLY); err == nil {
		n, _ = file.ReadAt(into, in.offset)
		_ = file.Close()
	}
	return n
}
