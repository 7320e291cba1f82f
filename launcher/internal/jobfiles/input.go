package jobfiles

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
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
	c := &inputCopy{state: inputState{Version: jobdir.Version}, changed: make(chan struct{}, 1)}
	go c.run(from, file)
	for ticks := time.Tick(j.Timing().Interval()); ; {
		state := c.next()
		// Only the copy's length is known to be on the disk after this, so it was read before.
		err := file.Sync()
		if err == nil {
			text, _ := json.Marshal(state)
			err = jobdir.WriteInPlace(j.State, inputStateName, fmt.Appendf(nil, "%-511s\n", text))
		}
		if err == nil && (state.Done || state.Error != "") {
			return nil
		}
		select {
		case <-c.changed:
		case <-ticks:
			if over() {
				return err
			}
		}
	}
}

type inputCopy struct {
	mu      sync.Mutex
	state   inputState
	changed chan struct{}
}

func (c *inputCopy) next() inputState {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.Beat++
	return c.state
}

func (c *inputCopy) run(from io.Reader, to io.WriterAt) {
	chunk := make([]byte, 256<<10)
	for size, err := int64(0), error(nil); err == nil; {
		n, readErr := from.Read(chunk)
		n, err = to.WriteAt(chunk[:n], size)
		if size, err = size+int64(n), cmp.Or(err, readErr); err == nil && size > maxInputBytes {
			err = fmt.Errorf("it has more than %d MiB; give the program a file instead", maxInputBytes>>20)
		}
		c.mu.Lock()
		if c.state.Bytes, c.state.Done = size, errors.Is(err, io.EOF); err != nil && !c.state.Done {
			c.state.Error = fmt.Sprintf("%.200s", err)
		}
		c.mu.Unlock()
		select {
		case c.changed <- struct{}{}:
		default:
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
