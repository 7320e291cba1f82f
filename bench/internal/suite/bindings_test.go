package suite

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/bench/internal/results"
)

func TestWhatABindingLacksIsLeftOutWithTheReason(t *testing.T) {
	const (
		pkgConfig = "echo 0.3.0"
		mpirun    = `echo "mpirun (Open MPI) 4.1.10"`
		// python has every package but $LACKS, and its mpi4py belongs to another Open MPI.
		python = `case $1$2 in
--version) echo Python 3.11.2;;
*probe.py$LACKS) echo no $LACKS >&2; exit 1;;
*probe.py*) printf '1.0\nOpen MPI 4.1.1\n';;
*) echo '{"value":5,"unit":"us","ranks":2,"seconds":1}';;
esac`
	)
	inC, inPython := []results.Variant{results.C}, []results.Variant{results.Python, results.Futures}
	for _, c := range []struct {
		programs map[string]string
		variants []results.Variant
		want     string
		runs     int
	}{
		{map[string]string{"pkg-config": "exit 1"}, inC, "The C library is left out: install it, or set PKG_CONFIG_PATH", 0},
		{map[string]string{"pkg-config": pkgConfig}, inC, "name a C compiler in CC", 0},
		{map[string]string{"pkg-config": pkgConfig, "my-cc": `echo "$1 is bad" >&2; exit 1`}, inC, "-m64 is bad", 0},
		{nil, inPython, "Python is left out: python3 is not on PATH", 0},
		{map[string]string{"python3": "LACKS=ftrun\n" + python}, inPython, "no ftrun (see --python)", 0},
		{map[string]string{"python3": "LACKS=numpy\n" + python}, inPython, "Python's allreduce is left out", 2},
		{
			map[string]string{"python3": "LACKS=nothing\n" + python, "mpirun": mpirun, "mpicc": ""},
			[]results.Variant{results.Python, results.MPI4Py}, "it uses Open MPI 4.1.1, and mpirun belongs to Open MPI 4.1.10", 2,
		},
	} {
		// The serial run of workpool is left in any case.
		o := fake(t, nil, "latency", "allreduce", "map", "workpool")
		o.Variants = append(slices.Clone(c.variants), results.Serial)
		t.Setenv("CC", "my-cc -m64")
		for name, script := range c.programs {
			if err := os.WriteFile(filepath.Join(os.Getenv("PATH"), name), []byte("#!/bin/sh\n"+script+"\n"), 0o777); err != nil {
				t.Fatal(err)
			}
		}
		f := mustRun(t, o)
		if len(f.Notes) != 1 || !strings.Contains(f.Notes[0], c.want) || len(f.Runs) != c.runs+1 || len(f.Failed()) > 0 {
			t.Errorf("want only the note %q, and %d runs of bindings: %+v", c.want, c.runs, f)
		}
	}
}

func TestAPythonThatWasNamedMustWork(t *testing.T) {
	o := fake(t, nil, "map")
	o.Python = "/no/python"
	if _, err := Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), `--python: exec: "/no/python"`) {
		t.Error(err)
	}
}
