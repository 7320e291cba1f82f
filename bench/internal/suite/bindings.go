package suite

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/ftrun/ftrun/bench/internal/bindings"
	"github.com/ftrun/ftrun/bench/internal/results"
)

// These are where, in the output folder, the programs for the bindings go.
const (
	cDir      = "c"
	pythonDir = "python"
)

// prepareC builds the programs for the C library, or leaves them out.
func (r *runner) prepareC(ctx context.Context) {
	inC := func(s Step) bool { return s.Variant == results.C }
	if !slices.ContainsFunc(r.steps, inC) {
		return
	}
	library, err := bindings.FindC(ctx)
	if err == nil {
		err = library.Build(ctx, filepath.Join(r.Dir, cDir), r.programsOf(inC))
	}
	if err != nil {
		r.leaveOut("The C library", err, inC)
		return
	}
	r.file.Software.CLibrary = library.Version
}

// preparePython writes the scripts, and leaves out those that lack a package. It comes after
// prepareBaselines, which finds Open MPI or leaves mpi4py out with it.
func (r *runner) preparePython(ctx context.Context) {
	planned := func(matches func(Step) bool) bool { return slices.ContainsFunc(r.steps, matches) }
	inPython := func(s Step) bool { return s.Variant.UsesPython() }
	usesNumPy := func(s Step) bool { return inPython(s) && s.Measure == results.Allreduce }
	usesMPI4Py := func(s Step) bool { return s.Variant == results.MPI4Py }
	if !planned(inPython) {
		return
	}
	var err error
	if r.python == nil {
		r.python, err = bindings.FindPython(ctx, "")
	}
	if err == nil {
		err = r.python.WriteScripts(filepath.Join(r.Dir, pythonDir))
	}
	// Without the package, its baselines would only use up the budget.
	if err == nil && planned(func(s Step) bool { return s.Variant == results.Python }) {
		_, err = r.python.Import(ctx, "ftrun")
	}
	if err != nil {
		r.leaveOut("Python", fmt.Errorf("%w (see --python)", err), inPython)
		return
	}
	software := &r.file.Software
	if planned(usesNumPy) {
		if software.NumPy, err = r.python.Import(ctx, "numpy"); err != nil {
			r.leaveOut("Python's allreduce", err, usesNumPy)
		}
	}
	if planned(usesMPI4Py) {
		if software.MPI4Py, err = r.python.ImportMPI4Py(ctx, r.mpi.Version); err != nil {
			r.leaveOut("mpi4py", err, usesMPI4Py)
		}
	}
	if planned(inPython) {
		software.Python = r.python.Version
	}
}
