package foreign

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

// A MapJob is a pool.MapJob whose inputs stay with the program, and whose results are pickles.
type MapJob struct {
	// Names has one for each input, and Digest stands for all the inputs.
	Names  []string
	Digest string

	Parallel, Tries, Crashes int
	Timeout                  time.Duration
	TimeoutMedians           float64
	Halt                     pool.Halt
	AvoidBadHosts, Elastic   bool
	KeepOrder                bool
	Restart, ResumeByName    bool
	Params                   string
	// Log is a path, which need not be UTF-8.
	Log []byte
	// Attempts, if set, has room for one attempt, and the caller runs each that it gets there. The map must
	// then have one slot, and no way to cancel a task.
	Attempts chan func() `json:"-"`
}

// An input stands for one of the program's. Logs record the digest of this type and its fields.
type input struct {
	index  int
	digest string
}

// An Outcome is how the program says that an attempt has ended.
type Outcome struct {
	Result []byte
	// Failure is set if it failed, and Traceback may then say where.
	Failure, Traceback string
}

// MapTasks is pool.Map. It calls run for each attempt, on a goroutine of its own unless the job has Attempts.
func MapTasks(w *rank.World, job MapJob, run func(ctx context.Context, task int) Outcome) (results [][]byte, failures []pool.Failure, err error) {
	inputs := make([]input, len(job.Names))
	for i := range inputs {
		inputs[i] = input{i, job.Digest}
	}
	service := &engineOf(w).Service
	service.Attempts = job.Attempts
	defer func() { service.Attempts = nil }()
	pickles, err := pool.Map(w, pool.MapJob[input, pickle]{
		Inputs: inputs, Name: func(in input) string { return job.Names[in.index] },
		Parallel: job.Parallel, Tries: job.Tries, Crashes: job.Crashes, Timeout: job.Timeout, TimeoutMedians: job.TimeoutMedians,
		Halt: job.Halt, AvoidBadHosts: job.AvoidBadHosts, Elastic: job.Elastic, KeepOrder: job.KeepOrder,
		Log: string(job.Log), Params: job.Params, Restart: job.Restart, ResumeByName: job.ResumeByName,
		Run: func(ctx context.Context, in input) (pickle, error) {
			outcome := run(ctx, in.index)
			if outcome.Failure == "" {
				return outcome.Result, nil
			}
			_, stderr := pool.Output(ctx)
			_, _ = io.WriteString(stderr, outcome.Traceback)
			return nil, errors.New(outcome.Failure)
		},
	})
	if failed, ok := errors.AsType[*pool.MapError](err); ok {
		failures, err = failed.Failures, nil
	}
	results, err = slicesOf[pickle, byte]{}.untyped(pickles, err)
	return results, failures, err
}
