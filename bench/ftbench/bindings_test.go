package main

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/bench/internal/mpi"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestTheBindingsAreSetBesideTheirBaselines(t *testing.T) {
	testjob.SkipUnlessFull(t)
	python := cmp.Or(os.Getenv("FTRUN_TEST_PYTHON"), "python3")
	if err := lackingForBindings(t, python); err != nil && os.Getenv("FTRUN_TEST_BINDINGS") == "require" {
		t.Fatal(err)
	} else if err != nil {
		t.Skip(err)
	}
	dir := t.TempDir()
	prefix, venv := filepath.Join(dir, "prefix"), filepath.Join(dir, "venv")
	installed := filepath.Join(venv, "bin", "python")
	for _, command := range [][]string{
		{"make", "-C", "../../bindings/c", "install", "PREFIX=" + prefix, "BUILD=" + filepath.Join(dir, "build")},
		{python, "-m", "venv", "--system-site-packages", venv},
		// The build backend must not leave its bytecode in the checkout.
		{"env", "PYTHONDONTWRITEBYTECODE=1", installed, "-m", "pip", "install", "--no-index", "--ignore-installed", "../../bindings/python"},
	} {
		if r := testjob.Run(t, command[0], command[1:]...); r.Status != 0 {
			t.Fatalf("%q: %v", command, r)
		}
	}
	t.Setenv("PKG_CONFIG_PATH", filepath.Join(prefix, "lib", "pkgconfig"))

	testjob.Build(t, "launcher/ftrun")
	r := alone(t, "suite", "--quick", "--out", filepath.Join(dir, "my results"), "--python", installed,
		"--only", "latency,scatter,allreduce,map", "--variants", "ft,c,python,mpi4py,futures,futures-chunked")
	if r.Status != 0 || strings.Contains(r.Stdout, "left out") {
		t.Fatal(r)
	}
	for _, row := range []struct{ name, ranks, against string }{
		{"C, 8-byte latency", "2", "Go"},
		{"C, scatter", "2 7", "Go"},
		{"Python, 8 MiB allreduce", "2 7", "mpi4py"},
		{"Python, map", "2 7", "ProcessPoolExecutor"},
		{"Python, map", "2 7", "ProcessPoolExecutor in chunks"},
	} {
		for ranks := range strings.FieldsSeq(row.ranks) {
			const figure = `\d[^|]*`
			cells := strings.Join([]string{row.name, ranks, figure, row.against, figure, figure}, ` +\| `)
			if !regexp.MustCompile(`\n\| ` + cells).MatchString(r.Stdout) {
				t.Errorf("no figures and ratio of %s beside %s on %s ranks:\n%s", row.name, row.against, ranks, r.Stdout)
			}
		}
	}
}

// lackingForBindings says what this machine lacks to install the bindings and to run their baselines.
func lackingForBindings(t *testing.T, python string) error {
	if runtime.GOOS != "linux" {
		return fmt.Errorf("the bindings do not work on %s", runtime.GOOS)
	}
	compiler, _, _ := strings.Cut(cmp.Or(os.Getenv("CC"), "cc"), " ")
	for _, program := range []string{"make", "pkg-config", compiler, python} {
		if _, err := exec.LookPath(program); err != nil {
			return err
		}
	}
	if r := testjob.Run(t, python, "-c", "import ensurepip, mpi4py, numpy, venv"); r.Status != 0 {
		return fmt.Errorf("%s lacks a package, so name another in FTRUN_TEST_PYTHON: %s", python, r.Stderr)
	}
	_, err := mpi.Find(t.Context(), "")
	return err
}
