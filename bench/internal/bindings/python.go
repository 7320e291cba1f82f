package bindings

import (
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/ftrun/ftrun/bench/internal/tool"
)

// Python is an interpreter.
type Python struct {
	Version string
	path    string
	// dir holds the scripts, once they are written.
	dir string
}

// FindPython takes the given interpreter, or if that is empty the python3 on PATH.
func FindPython(ctx context.Context, given string) (*Python, error) {
	path, err := exec.LookPath(cmp.Or(given, "python3"))
	if err != nil && given == "" {
		return nil, errNotOnPath("python3")
	} else if err != nil {
		return nil, err
	}
	// A link is not followed, since that would leave its virtual environment.
	if path, err = filepath.Abs(path); err != nil {
		return nil, err
	}
	out, err := tool.Run(ctx, nil, path, "--version")
	if err != nil {
		return nil, err
	}
	words := strings.Fields(out)
	if len(words) < 2 || words[0] != "Python" {
		return nil, fmt.Errorf("%s is no Python 3", path)
	}
	return &Python{Version: words[1], path: path}, nil
}

// WriteScripts writes the scripts to dir. The other methods need them.
func (p *Python) WriteScripts(dir string) error {
	p.dir = dir
	return tool.WriteSources(sources, "python", dir)
}

// Command returns the interpreter with the named script.
func (p *Python) Command(script string) []string {
	return []string{p.path, filepath.Join(p.dir, script+".py")}
}

// Import tries a package as the scripts will import it, and returns its version if it has one.
func (p *Python) Import(ctx context.Context, name string) (version string, err error) {
	out, err := tool.Run(ctx, nil, append(p.Command("probe"), name)...)
	return strings.TrimSpace(out), err
}

// ImportMPI4Py is Import for mpi4py, which must use that version of Open MPI. Under the mpirun of
// another MPI, each of its ranks would be a job by itself.
func (p *Python) ImportMPI4Py(ctx context.Context, openMPI string) (version string, err error) {
	out, err := p.Import(ctx, "mpi4py")
	if err != nil {
		return "", err
	}
	version, library, _ := strings.Cut(out, "\n")
	// mpi4py leaves out the ending of a version such as 5.0.0rc1.
	ending, same := strings.CutPrefix("Open MPI "+openMPI, library)
	if !same || library == "" || strings.IndexAny(ending, "0123456789") == 0 {
		return "", fmt.Errorf("it uses %s, and mpirun belongs to Open MPI %s (see --mpirun)", cmp.Or(library, "an unknown MPI"), openMPI)
	}
	return version, nil
}
