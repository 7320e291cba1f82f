package agent

import (
	"bytes"
	"debug/buildinfo"
	"debug/elf"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// lookAfter is long enough that a job of ordinary speed never pays for the look.
const lookAfter = 500 * time.Millisecond

// libraryWatch is whether the job is known to use the library.
type libraryWatch struct{ used, looked bool }

// lookForLibrary tells a slow starter from a program that will never say Hello.
func (a *agent) lookForLibrary(now time.Duration) {
	if a.library.used || a.library.looked || now < lookAfter {
		return
	}
	a.library.looked = true
	go func() {
		linked := namesLibrary(a.setup)
		a.report(coordinator.Report{Linked: linked, Unlinked: !linked})
	}()
}

// namesLibrary reports whether the command line, or a script that it names, names
// a program that holds, links or imports the library.
func namesLibrary(setup *link.Setup) bool {
	python := newImportSearch(setup)
	if python.inCommand(strings.Join(setup.Args, " ")) {
		return true
	}
	for path := range namedFiles(setup) {
		if python.inScript(path) || linksLibrary(path) {
			return true
		}
		if _, err := buildinfo.ReadFile(path); err == nil {
			// The linker drops this name from a program that never calls the library.
			if program, _ := os.ReadFile(path); bytes.Contains(program, []byte(control.EnvDescriptor)) {
				return true
			}
		}
	}
	return false
}

// linksLibrary reports whether a program needs the shared library of the C binding.
func linksLibrary(path string) bool {
	file, err := elf.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }()
	needed, _ := file.ImportedLibraries()
	return slices.ContainsFunc(needed, func(name string) bool { return strings.HasPrefix(filepath.Base(name), "libftrun.") })
}
