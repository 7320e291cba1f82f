package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/rank"
)

// A MapJob is one task for each of its inputs. Every rank passes the same one,
// except that Parallel may differ. In and Out must be types that package rank can
// send, and a result may take 16 MiB.
type MapJob[In, Out any] struct {
	Inputs []In
	// Run does one task, on a goroutine of its own. It need not be deterministic.
	// An error, a panic or runtime.Goexit fails this task and no other. If its rank
	// dies first it runs again, so effects other than its result and its [Output] may
	// happen twice. It makes no blocking call of package rank.
	Run func(ctx context.Context, input In) (Out, error)
	// Name names a task in messages and in the log. By default it prints the input.
	Name func(input In) string
	// Lines, for inputs that came from a file, holds the line number of each.
	Lines []int

	// Parallel is how many tasks a rank runs at once. Zero means 1.
	Parallel int
	// Timeout, if not zero, ends the context of a task that has run this long, and
	// fails it. Time in which the rank was stopped does not count. A task that has not
	// returned 2 seconds later is left behind.
	Timeout time.Duration
	// TimeoutMedians, if not zero, is such a limit as a multiple of the median time
	// of the tasks that have succeeded. It holds once three have.
	TimeoutMedians float64
	// Tries is how often a task may fail before it is given up. It is tried again on
	// a host where it has not failed, if there is one. Zero means 1.
	Tries int
	// Crashes is how many ranks may die in a task before it is given up. Deaths by
	// --kill or with a host do not count. Zero means 3.
	Crashes int
	// AvoidBadHosts is for tasks that depend on what a host has installed or mounted. If
	// three in a row fail on a host, each within 3 seconds, those failures do not count
	// among their Tries. They run again on other hosts, and that host gets only a rare
	// task, until one succeeds there.
	AvoidBadHosts bool
	// Halt ends the map early.
	Halt Halt

	// Elastic says that this map is all that the program does, and that its Inputs are the
	// same whatever the job's size. Under ftrun --job-dir, hosts that join then take tasks at
	// once, and a task that has ended does not run again after a takeover, even without a Log.
	// Each such host runs the whole program as a job of its own, whose Map enters this one. So
	// the program must give its answer with SetResult, which counts once. A team's map cannot
	// be elastic.
	Elastic bool

	// KeepOrder prints and logs the tasks in the order of their inputs, and not as
	// they end.
	KeepOrder bool
	// Log names a file on the launcher's host that records how each task ended. Tasks
	// that it shows to have succeeded do not run again: their results come from it.
	// A log of other inputs is refused. Each map of a job needs its own, but a map
	// that is called again goes on from its log if there has been a crash since
	// the last call began.
	Log string
	// Params says whatever else the results depend on, such as the program's flags.
	// A log with other Params is refused.
	Params string
	// Restart runs every task, and renames an earlier log by adding ".old", and a
	// number if that name is taken. It does not apply again to a map that is repeated
	// after a crash.
	Restart bool
	// ResumeByName accepts a log of other inputs, so that they can be changed, moved and
	// added between jobs. A task is done if one with its Name has succeeded, so Name must
	// be set, and say all that the result depends on. Tasks that share a name each need a
	// success.
	ResumeByName bool
	// DryRun reads the Log, and neither creates nor changes it. Run is called for just
	// the tasks that would run otherwise, and should only say what it would do. Halt does
	// not apply.
	DryRun bool
}

// Halt says after how many tasks a map begins no more. A count of zero is no limit, and
// tasks that the log shows to be done already do not count. Those that are left over
// fail with [ErrHalted].
type Halt struct {
	Succeeded, Failed, Ended int
	// Now also ends the contexts of the running tasks, and fails those. Otherwise they finish.
	Now bool
}

// A [Failure] wraps one of these if its task gave no error of its own.
var (
	ErrTimeout = errors.New("pool: the task passed its time limit")
	ErrCrashed = errors.New("pool: ranks died in the task")
	ErrHalted  = errors.New("pool: the map was halted")
)

// A Failure is a task that was given up.
type Failure struct {
	// Index is the task's place among the inputs, and Name how messages name it.
	Index int
	Name  string
	// Err has the text of the last error, which may have come from another process.
	Err error
}

// A MapError lists the tasks of a map that failed, in order. All others succeeded.
type MapError struct {
	Failures []Failure
	// Tasks counts all the map's tasks.
	Tasks int
}

func (e *MapError) Error() string {
	const shown = 10
	var text strings.Builder
	failed := slices.DeleteFunc(slices.Clone(e.Failures), func(f Failure) bool { return errors.Is(f.Err, ErrHalted) })
	fmt.Fprintf(&text, "%d of %d tasks failed", len(failed), e.Tasks)
	if halted := len(e.Failures) - len(failed); halted > 0 {
		fmt.Fprintf(&text, ", and the halt left %d undone", halted)
	}
	if len(failed) > 0 {
		text.WriteString(":")
	}
	for _, f := range failed[:min(len(failed), shown)] {
		fmt.Fprintf(&text, "\n  %s: %v", f.Name, f.Err)
	}
	if len(failed) > shown {
		fmt.Fprintf(&text, "\n  and %d more", len(failed)-shown)
	}
	return text.String()
}

// Unwrap returns the error of each failure.
func (e *MapError) Unwrap() []error {
	causes := make([]error, len(e.Failures))
	for i, f := range e.Failures {
		causes[i] = f.Err
	}
	return causes
}

// A taskError is a failure as the scheduler kept it.
type taskError struct{ scheduler.Failure }

func (e taskError) Error() string { return e.Text }

func (e taskError) Is(target error) bool {
	return target == ErrTimeout && e.Kind == scheduler.TimedOut || target == ErrCrashed && e.Kind == scheduler.Crashed ||
		target == ErrHalted && e.Kind == scheduler.Halted
}

// Map runs the job's tasks on whichever ranks are free, and returns their results,
// in the order of the inputs, on every survivor. All of them must call it. It
// recovers from crashes as [Run] does, and a task that has ended does not run again.
//
// If some tasks fail, the launcher names each as it happens, and Map returns a
// [*MapError] along with the results, in which those tasks have zero values.
func Map[In, Out any](w *rank.World, job MapJob[In, Out]) ([]Out, error) {
	if err := (*engine.Handle)(w).CheckJob("pool.Map"); err != nil {
		return nil, err
	}
	results, err := codec.New[Out]()
	if err != nil {
		return nil, fmt.Errorf("%w: the result of a map: %w", rank.ErrType, err)
	}
	plan, err := job.plan()
	if err != nil {
		return nil, err
	}
	if !sizeless[Out]() {
		plan.Type = fmt.Sprintf("%016x", results.Fingerprint)
	}
	m := newMapper(w, job, results)
	defer m.leave()
	plan.Ranks = m.rank.TeamRanks()
	plan.Team, plan.Lineage = m.rank.TeamName(), m.rank.Lineage
	if plan.Elastic && plan.Ranks != nil {
		return nil, errors.New("pool: a team's map cannot be Elastic, since it is not all that the program does")
	}
	// A crash that is absorbed on the way in may make the program call the map again.
	recoveries := m.rank.Recovery.Epoch()
	err = m.rank.Recovery.Run("pool.Map", func() error {
		// The scheduler makes up for crashes among the tasks, so they are dealt only once.
		if m.over == nil {
			if err := agreeOnPlan(w, plan); err != nil {
				return err
			}
			plan := plan
			plan.Slots, plan.Recoveries, plan.Function = m.slots, recoveries, job.function()
			if err := m.work(plan); err != nil {
				return err
			}
		}
		return m.collect()
	})
	switch {
	case err != nil:
		return nil, err
	case m.failures != nil:
		return m.results, &MapError{m.failures, len(m.results)}
	}
	return m.results, nil
}

// plan checks the job, and describes what all ranks must have in common.
func (job *MapJob[In, Out]) plan() (scheduler.Plan, error) {
	const defaultCrashes = 3
	switch {
	case job.Run == nil:
		return scheduler.Plan{}, errors.New("pool: a MapJob needs Run")
	case len(job.Params) > scheduler.MaxTextBytes || !utf8.ValidString(job.Params):
		return scheduler.Plan{}, fmt.Errorf("pool: a MapJob's Params must be UTF-8 text of at most %d bytes", scheduler.MaxTextBytes)
	case job.Lines != nil && len(job.Lines) != len(job.Inputs):
		return scheduler.Plan{}, fmt.Errorf("pool: a MapJob has %d Lines for %d Inputs", len(job.Lines), len(job.Inputs))
	case min(job.Parallel, job.Tries, job.Crashes) < 0 || job.Timeout < 0 || job.TimeoutMedians < 0 || math.IsNaN(job.TimeoutMedians):
		return scheduler.Plan{}, errors.New("pool: a MapJob's Parallel, Timeout, TimeoutMedians, Tries and Crashes cannot be negative")
	case min(job.Halt.Succeeded, job.Halt.Failed, job.Halt.Ended) < 0:
		return scheduler.Plan{}, errors.New("pool: the counts in a MapJob's Halt cannot be negative")
	case job.ResumeByName && job.Name == nil:
		return scheduler.Plan{}, errors.New("pool: a MapJob with ResumeByName needs Name, since the default one may leave out part of an input")
	}
	halt := scheduler.Halt(job.Halt)
	if job.DryRun {
		halt = scheduler.Halt{}
	}
	inputs, err := codec.LogDigest(job.Inputs)
	if err != nil {
		return scheduler.Plan{}, fmt.Errorf("%w: the inputs of a map: %w", rank.ErrType, err)
	}
	return scheduler.Plan{
		Tasks: len(job.Inputs), Inputs: inputs, Tries: cmp.Or(job.Tries, 1), Crashes: cmp.Or(job.Crashes, defaultCrashes),
		Medians: job.TimeoutMedians, KeepOrder: job.KeepOrder, Log: job.Log, Params: job.Params, Restart: job.Restart,
		ByName: job.ResumeByName, DryRun: job.DryRun, AvoidBadHosts: job.AvoidBadHosts, Halt: halt, Elastic: job.Elastic && !job.DryRun,
	}, nil
}

// function says where Run is in the source, which stays the same if it is inlined.
func (job *MapJob[In, Out]) function() string {
	entry := reflect.ValueOf(job.Run).Pointer()
	file, line := runtime.FuncForPC(entry).FileLine(entry)
	return fmt.Sprint(file, ":", line)
}

func (job *MapJob[In, Out]) label(task int) scheduler.Label {
	label := scheduler.Label{Task: task}
	if job.Lines != nil {
		label.Line = job.Lines[task]
	}
	if job.Name != nil {
		label.Text = clipText(job.Name(job.Inputs[task]))
	} else {
		label.Text = "input " + nameOf(job.Inputs[task])
	}
	return label
}

// keys returns those of all tasks, if the log needs any.
func (job *MapJob[In, Out]) keys() (keys []scheduler.Key) {
	if !job.ResumeByName || job.Log == "" {
		return nil
	}
	earlier := make(map[string]int, len(job.Inputs))
	for _, input := range job.Inputs {
		name := job.Name(input)
		keys = append(keys, scheduler.KeyOf(name, earlier[name]))
		earlier[name]++
	}
	return keys
}

func clipText(text string) string { return text[:min(len(text), scheduler.MaxTextBytes)] }

// agreeOnPlan compares digests, so that the length of a log's path cannot change what a
// simulation's seed does.
func agreeOnPlan(w *rank.World, plan scheduler.Plan) error {
	type vote struct {
		plan, inputs     uint64
		rank, dissenting int
		otherInputs      bool
	}
	mine := vote{plan: codec.DigestOf(plan), inputs: codec.DigestOf(plan.Inputs), rank: w.Rank()}
	all, err := rank.Allreduce(w, mine, func(a, b vote) vote {
		switch {
		case a.dissenting != 0:
		case a.plan != b.plan:
			a.dissenting, a.otherInputs = b.rank, a.inputs != b.inputs
		default:
			a.dissenting, a.otherInputs = b.dissenting, b.otherInputs
		}
		return a
	})
	switch {
	case err != nil || all.dissenting == 0:
		return err
	case all.otherInputs:
		return fmt.Errorf("%w: ranks %d and %d passed different inputs to Map", rank.ErrMismatch, all.rank, all.dissenting)
	default:
		return fmt.Errorf("%w: ranks %d and %d passed different settings to Map", rank.ErrMismatch, all.rank, all.dissenting)
	}
}

// collect has one rank fetch the outcomes that are not yet found and spread them, which
// spares the launcher a copy for each rank.
func (m *mapper[In, Out]) collect() error {
	// Even an empty map ends in an agreement, so that no rank is left in it.
	for agreed := false; len(m.results) < len(m.job.Inputs) || !agreed; agreed = true {
		var page scheduler.Page
		var err error
		root := m.w.Alive()[0]
		if root == m.w.Rank() {
			if page, err = m.fetch(len(m.results)); err != nil {
				return err
			}
		}
		if page, err = rank.Broadcast(m.w, root, page); err != nil {
			return err
		}
		for _, outcome := range page.Outcomes {
			task := len(m.results)
			m.results = m.results[:task+1]
			if outcome.Failure != nil {
				m.failures = append(m.failures, Failure{task, m.job.label(task).String(), taskError{*outcome.Failure}})
			} else if err := m.decode(outcome.Value, &m.results[task]); err != nil {
				return fmt.Errorf("%w: the result of %s: %w", rank.ErrType, m.job.label(task), err)
			}
		}
	}
	return nil
}
