package suite

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/ftrun/ftrun/bench/internal/bindings"
	"github.com/ftrun/ftrun/bench/internal/mpi"
	"github.com/ftrun/ftrun/bench/internal/results"
)

// baselineDir is where, in the output folder, the C programs are built. On a
// cluster the user can so put them where every host finds them.
const baselineDir = "mpi"

// prepare finds all that the runs need, so that nothing is missed halfway. It
// writes nothing until the programs are found.
func prepare(ctx context.Context, o Options) (*runner, error) {
	// In an allocation, ftrun takes its hosts from the batch system.
	cluster := o.Cluster || os.Getenv("SLURM_JOB_ID") != "" || os.Getenv("PBS_NODEFILE") != ""
	r := &runner{
		Options: o, steps: Plan(o.Selection), checker: checker{workload: o.Workload, serial: map[results.Measure]output{}},
		took: map[results.Case]time.Duration{}, hung: map[results.Case]bool{},
		programs: map[string]string{"ftbench": o.Self},
		file: &results.File{
			Version: results.Version, Started: time.Now().UTC().Truncate(time.Second), Quick: o.Quick,
			Command: o.Command, Machine: describeMachine(cluster), Software: results.Software{Go: runtime.Version()},
			Workload: o.Workload, Runs: []results.Run{},
		},
	}
	if len(r.steps) == 0 {
		return nil, errors.New("the chosen measures, variants and rank counts have no run in common")
	}
	if err := r.findPrograms(ctx); err != nil {
		return nil, err
	}
	// An mpirun or a Python that was asked for by name must work.
	if o.Mpirun != "" {
		var err error
		if r.mpi, err = mpi.Find(ctx, o.Mpirun); err != nil {
			return nil, fmt.Errorf("--mpirun: %w", err)
		}
	}
	if o.Python != "" {
		var err error
		if r.python, err = bindings.FindPython(ctx, o.Python); err != nil {
			return nil, fmt.Errorf("--python: %w", err)
		}
	}
	if _, err := os.Stat(filepath.Join(o.Dir, ResultsName)); err == nil {
		return nil, fmt.Errorf("%s already holds results: remove it, or choose another --out", o.Dir)
	}
	var err error
	if r.Dir, err = filepath.Abs(o.Dir); err != nil {
		return nil, err
	}
	if err := os.MkdirAll(r.Dir, 0o777); err != nil {
		return nil, err
	}
	r.prepareBaselines(ctx)
	r.prepareC(ctx)
	r.preparePython(ctx)
	r.prepareTestHosts(ctx)
	if ctx.Err() != nil {
		return nil, ErrInterrupted
	}
	if len(r.steps) == 0 {
		return nil, errors.New("nothing is left to run")
	}
	return r, nil
}

// leaveOut drops the steps that match, and if there are any says why.
func (r *runner) leaveOut(what string, why error, matches func(Step) bool) {
	before := len(r.steps)
	if r.steps = slices.DeleteFunc(r.steps, matches); len(r.steps) < before {
		r.note("%s is left out: %v", what, why)
	}
}

func (r *runner) findPrograms(ctx context.Context) error {
	needed := []string{"ftrun"}
	for _, s := range r.steps {
		if name := executable(s.Case); name != "ftbench" && !slices.Contains(needed, name) {
			needed = append(needed, name)
		}
	}
	for _, name := range needed {
		path, err := findProgram(r.Self, name)
		// A user may well have installed ftbench without its two small companions.
		if err != nil && strings.HasPrefix(name, "ftbench-") {
			r.leaveOut("The job of one barrier", err, func(s Step) bool { return s.Measure == results.Start })
		} else if err != nil {
			return err
		}
		r.programs[name] = path
	}
	version, err := execute(ctx, []string{r.programs["ftrun"], "--version"}, r.Timeout+grace)
	if err != nil {
		return fmt.Errorf("%s --version: %w", r.programs["ftrun"], err)
	}
	r.file.Software.Ftrun = strings.TrimSpace(string(version.stdout))
	return nil
}

func executable(c results.Case) string {
	switch {
	case c.Measure == results.Workpool:
		return "workpool"
	case c.Measure.SearchesGraph():
		return "bfs"
	case c.Variant == results.Empty:
		return "ftbench-empty"
	case c.Measure == results.Start:
		return "ftbench-barrier"
	default:
		return "ftbench"
	}
}

// prepareBaselines builds the C programs that the plan needs, and leaves out the
// baselines that cannot run.
func (r *runner) prepareBaselines(ctx context.Context) {
	usesMPI := func(s Step) bool { return s.Variant.UsesMPI() }
	usesULFM := func(s Step) bool { return s.Variant.UsesULFM() }
	if r.file.Machine.Cluster {
		if len(r.MPIFlags) == 0 {
			r.leaveOut("Open MPI", errors.New("on a cluster it needs --mpi-flags that place its ranks as ftrun's are placed"), usesMPI)
		}
		r.leaveOut("Each baseline that needs one host", errors.New("this is a cluster"), func(s Step) bool {
			return s.Variant.UsesSharedMemory() || s.Variant == results.Empty || s.Variant.UsesFutures() ||
				s.Measure == results.Recover && usesULFM(s)
		})
	}
	if !slices.ContainsFunc(r.steps, usesMPI) {
		return
	}
	var err error
	if r.mpi == nil {
		r.mpi, err = mpi.Find(ctx, "")
	}
	if err == nil {
		err = r.build(ctx, func(s Step) bool { return usesMPI(s) && !usesULFM(s) && !s.Variant.UsesPython() })
	}
	if err != nil {
		r.leaveOut("Open MPI", err, usesMPI)
		return
	}
	r.file.Software.OpenMPI = r.mpi.Version
	if !r.mpi.HasULFM() {
		r.leaveOut("ULFM", fmt.Errorf("it needs Open MPI 5, and this is %s (see --mpirun)", r.mpi.Version), usesULFM)
	} else if err := r.build(ctx, usesULFM); err != nil {
		r.leaveOut("ULFM", err, usesULFM)
	}
	if r.mpi.ListensWidely() && len(r.MPIFlags) == 0 {
		r.note("This mpirun refuses to listen on loopback alone. Its ranks still talk only there.")
	}
}

func (r *runner) build(ctx context.Context, matches func(Step) bool) error {
	return r.mpi.Build(ctx, filepath.Join(r.Dir, baselineDir), r.programsOf(matches))
}

// programsOf names the programs of the steps that match, each once.
func (r *runner) programsOf(matches func(Step) bool) (needed []string) {
	for _, s := range r.steps {
		if matches(s) && !slices.Contains(needed, program(s.Case)) {
			needed = append(needed, program(s.Case))
		}
	}
	return needed
}
