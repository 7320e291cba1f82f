package agent

import (
	"bytes"
	"cmp"
	"debug/elf"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// Without mpirun, each copy of a program that is built on MPI starts a job of one rank, and
// says nothing of it. The agent of rank 0 looks for such a program in two ways. The files that
// the command line names show one that ends at once, or is linked statically. The libraries
// that the ranks have loaded show one that gets its MPI indirectly.

var (
	// mpiLibrary matches the file of Open MPI, and of MPICH and the libraries derived from it.
	mpiLibrary = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`(?m)(^|/)libmpi(ch|fort|cxx|_\w+)?\.so`) })
	mpi4py     = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\b(import|from|-m) +mpi4py\b`) })
)

// mpiWatch is the state of that search.
type mpiWatch struct {
	// lookAt is the watched time of the next look. The pauses double.
	lookAt time.Duration
	// named reads the files, once.
	named func() string
}

func (a *agent) mayRunMPI() bool {
	return a.command != nil && !a.library.used && a.setup.Welcome.Size > 1 && slices.Contains(a.setup.Ranks, 0)
}

func (a *agent) watchForMPI(now time.Duration) {
	if now >= max(a.mpi.lookAt, lookAfter) && a.mayRunMPI() {
		a.mpi.lookAt = 2 * now
		// Reading the files may wait for a slow file system.
		go func() { a.reportMPI(cmp.Or(a.mpi.named(), loadedMPI())) }()
	}
}

func (a *agent) reportMPI(program string) {
	if program != "" {
		a.report(coordinator.Report{MPI: program})
	}
}

func loadedMPI() (program string) {
	// The ranks of a host are alike, so a few of their processes will do.
	const most = 16
	tree := proc.Snapshot()
	children := tree[os.Getpid()]
	for _, first := range children[:min(len(children), most)] {
		family := append([]proc.Info{first}, tree.Below(first.PID)...)
		for _, info := range family[:min(len(family), most)] {
			if mpiLibrary().Match(proc.Maps(info.PID)) {
				return info.Name
			}
		}
	}
	return ""
}

func namedMPI(setup *link.Setup) (program string) {
	if mpi4py().MatchString(strings.Join(setup.Args, " ")) {
		return filepath.Base(setup.Args[0])
	}
	for path := range namedFiles(setup) {
		if linksMPI(path) || mpi4py().MatchString(readScript(path)) {
			return filepath.Base(path)
		}
	}
	return ""
}

func linksMPI(path string) bool {
	file, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	if libraries, _ := file.ImportedLibraries(); slices.ContainsFunc(libraries, mpiLibrary().MatchString) {
		return true
	}
	// A static MPI has this name in its error messages, also in a stripped program. A Go
	// program would be slow to read, and links MPI dynamically if at all.
	const mostBytes = 64 << 20
	constants := file.Section(".rodata")
	if constants == nil || file.Section(".go.buildinfo") != nil {
		return false
	}
	data, _ := io.ReadAll(io.LimitReader(constants.Open(), mostBytes))
	return bytes.Contains(data, []byte("MPI_Init")) && bytes.Contains(data, []byte("MPI_Comm_"))
}
