// Package suite runs every benchmark and baseline side by side, checks each
// answer, and saves the runs as it goes.
package suite

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/ftrun/ftrun/bench/internal/bindings"
	"github.com/ftrun/ftrun/bench/internal/mpi"
	"github.com/ftrun/ftrun/bench/internal/results"
)

// ResultsName is the file in Options.Dir that holds the runs.
const ResultsName = "results.json"

// ErrInterrupted says that the context ended before the first run.
var ErrInterrupted = errors.New("interrupted")

// Options say what to run, and where.
type Options struct {
	Selection
	Workload results.Workload
	// Self is the ftbench executable, and Command how it was called.
	Self    string
	Command []string
	Dir     string
	// Timeout bounds each run. Budget is the time that the suite tries to keep to,
	// by making fewer repeats.
	Timeout, Budget time.Duration
	// FtrunFlags and MPIFlags go to the launchers. Cluster says that FtrunFlags
	// name hosts.
	FtrunFlags, MPIFlags []string
	Cluster              bool
	// Mpirun is the peer's launcher, or empty for the one on PATH.
	Mpirun string
	// Python is the interpreter, or empty for the python3 on PATH.
	Python   string
	Progress io.Writer
}

type runner struct {
	Options
	steps    []Step
	programs map[string]string
	mpi      *mpi.OpenMPI
	python   *bindings.Python
	checker  checker
	file     *results.File
	shown    progress
	// took is how long the last run of each case was, and hung marks those that timed out.
	took map[results.Case]time.Duration
	hung map[results.Case]bool
}

// Run runs the suite. A run that fails is recorded in the file, and is no error
// here. When ctx ends, Run returns the runs so far, in a file that is not complete.
func Run(ctx context.Context, o Options) (*results.File, error) {
	r, err := prepare(ctx, o)
	if err != nil {
		return nil, err
	}
	r.shown = progress{out: o.Progress, start: time.Now(), took: r.took}
	if err = r.save(); err == nil {
		err = r.runAll(ctx)
	}
	if err != nil && !errors.Is(err, ErrInterrupted) {
		return nil, err
	}
	r.file.Complete = err == nil
	return r.file, r.save()
}

func (r *runner) save() error {
	r.file.Seconds = time.Since(r.shown.start).Seconds()
	return r.file.Save(filepath.Join(r.Dir, ResultsName))
}

func (r *runner) left() time.Duration { return r.Budget - time.Since(r.shown.start) }

// runAll makes the planned rounds, and then spends what is left of the budget on
// the ratios of ft over fs.
func (r *runner) runAll(ctx context.Context) error {
	var open []*comparison
	if r.Repeats == 0 && !r.Quick {
		open = comparisons(r.steps)
	}
	planned := len(r.steps)
	var reserve time.Duration
	for i, round := 0, 1; i < len(r.steps); i++ {
		if r.steps[i].Round > round {
			if round == 1 && len(open) > 0 {
				reserve = max(r.left()/3, 0)
			}
			if r.steps = append(r.steps[:i], fit(r.steps[i:], r.took, r.left()-reserve)...); i == len(r.steps) {
				break
			}
			round = r.steps[i].Round
		}
		if err := r.perform(ctx, i); err != nil {
			return err
		}
	}
	if dropped := planned - len(r.steps); dropped > 0 {
		r.note("%d of %d runs were left out for the --budget of %v; a larger one narrows the intervals", dropped, planned, r.Budget)
	}
	for i := len(r.steps); ; i++ {
		if i == len(r.steps) {
			if r.steps = append(r.steps, nextPair(open, r.file, r.took, r.left())...); i == len(r.steps) {
				break
			}
		}
		if err := r.perform(ctx, i); err != nil {
			return err
		}
	}
	all := len(open)
	open = slices.DeleteFunc(open, func(c *comparison) bool { return results.Settled(r.file.Overhead(c.ft.Measure, c.ft.Ranks)) })
	if len(open) > 0 {
		r.note("%d of %d ratios of ft over fs could not be settled to %g%% within the --budget of %v", len(open), all, 100*results.Precision, r.Budget)
	}
	return nil
}

// perform makes and saves the run of step i, unless its case has timed out.
func (r *runner) perform(ctx context.Context, i int) error {
	step := r.steps[i]
	if r.hung[step.Case] {
		return nil
	}
	r.shown.steps = r.steps
	r.shown.begin(i)
	run := results.Run{Case: step.Case, Round: step.Round, Unit: step.Measure.Unit()}
	err := r.measure(ctx, &run)
	r.shown.clear()
	if ctx.Err() != nil {
		return ErrInterrupted
	}
	if err != nil {
		run.Error = err.Error()
	}
	r.file.Runs = append(r.file.Runs, run)
	r.took[run.Case] = time.Duration(run.WallSeconds * float64(time.Second))
	r.shown.end(i, run)
	if errors.Is(err, errTimeout) {
		r.hung[step.Case], r.took[step.Case] = true, 0
		r.note("%v timed out, and is not repeated", step.Case)
	}
	return r.save()
}

func (r *runner) note(format string, args ...any) {
	note := fmt.Sprintf(format, args...)
	r.file.Notes = append(r.file.Notes, note)
	fmt.Fprintln(r.Progress, "ftbench:", note)
}

// measure makes one run, and fills in its figures.
func (r *runner) measure(ctx context.Context, run *results.Run) error {
	reportPath := filepath.Join(r.Dir, ".job-report.json")
	defer func() { _ = os.Remove(reportPath) }()

	underFtrun := run.Variant.Detector() != ""
	timeout := r.Timeout
	switch {
	case run.Variant == results.Empty:
		run.Command = []string{r.programs[executable(run.Case)]}
		done, err := executeMany(ctx, run.Command[0], run.Ranks, timeout)
		run.Value, run.WallSeconds, run.CPUSeconds = done.wall.Seconds(), done.wall.Seconds(), done.cpu.Seconds()
		return err
	case run.Variant.UsesMPI():
		mode := mpi.Mode{SharedMemory: run.Variant.UsesSharedMemory(), ULFM: run.Variant.UsesULFM()}
		run.Command = r.mpi.Launcher(run.Ranks, mode, r.MPIFlags)
	case underFtrun:
		launcher, err := r.launcher(run, reportPath)
		if err != nil {
			return err
		}
		run.Command = launcher
		// ftrun's own time-out comes first, since it says where the job stood.
		timeout += grace
	}
	run.Command = slices.Concat(run.Command, r.programCommand(run.Case), arguments(run.Case, r.Workload, r.Quick))

	done, err := r.executeRun(ctx, run, timeout)
	run.WallSeconds, run.CPUSeconds = done.wall.Seconds(), done.cpu.Seconds()
	if err != nil {
		return err
	}
	out, err := parseOutput(done.stdout)
	if err != nil {
		return err
	}
	if err := r.checker.accept(run, out); err != nil || !underFtrun {
		return err
	}
	if err := acceptReport(run, reportPath); err != nil || run.Measure.Collective() == "" {
		return err
	}
	return acceptMemory(run, out)
}

// programCommand returns what stands between the launcher of a case, if it has one, and its arguments.
func (r *runner) programCommand(c results.Case) []string {
	switch {
	case c.Variant.UsesPython():
		return r.python.Command(program(c))
	case c.Variant == results.C:
		return []string{filepath.Join(r.Dir, cDir, program(c))}
	case c.Variant.UsesMPI():
		return []string{filepath.Join(r.Dir, baselineDir, program(c))}
	default:
		return []string{r.programs[executable(c)]}
	}
}

// executeRun runs a run's command, on test hosts if its measure has them.
func (r *runner) executeRun(ctx context.Context, run *results.Run, timeout time.Duration) (execution, error) {
	if !run.Measure.OnTestHosts() {
		return execute(ctx, run.Command, timeout)
	}
	cluster := clusterOf(run.Case)
	run.Hosts, run.OneWayMicros = cluster.Hosts, float64(cluster.Delay.Microseconds())
	return r.executeOnTestHosts(ctx, cluster, run.Command, timeout)
}

// launcher returns ftrun with its flags.
func (r *runner) launcher(run *results.Run, reportPath string) ([]string, error) {
	command := slices.Concat([]string{
		r.programs["ftrun"], "-np", strconv.Itoa(run.Ranks), "--detector", run.Variant.Detector(),
		"--timeout", r.Timeout.String(), "--report", reportPath,
	}, r.FtrunFlags)
	if run.Measure.OnTestHosts() {
		command = append(command, r.placeOnTestHosts(run.Case)...)
	}
	if run.Kills == 0 {
		return command, nil
	}
	when, err := r.killTime(run.Case)
	return append(command, "--seed", strconv.Itoa(run.Round), "--kill", fmt.Sprintf("random=%d@%s", run.Kills, when)), err
}

// killTime is halfway through workpool's search, going by its runs without kills
// so far. A search of bfs or of a quick suite is too short to be hit by the clock,
// so there a victim dies when it first holds the token.
func (r *runner) killTime(c results.Case) (string, error) {
	if r.Quick || c.Measure == results.BFS {
		return "token", nil
	}
	unharmed := r.file.Summary(c.Killing(0), results.Seconds)
	if unharmed.N == 0 {
		return "", errors.New("the kills cannot be timed, since the run without them failed")
	}
	return time.Duration(unharmed.Median / 2 * float64(time.Second)).Round(time.Millisecond).String(), nil
}
