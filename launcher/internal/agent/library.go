package agent

import (
	"bytes"
	"debug/buildinfo"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

const (
	// lookAfter is long enough that a job of ordinary speed never pays for the look.
	lookAfter       = 500 * time.Millisecond
	mostWords       = 1000
	mostScriptBytes = 64 << 10
)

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
// a program that holds the library.
func namesLibrary(setup *link.Setup) bool {
	names := slices.Concat(setup.Args, words(strings.Join(setup.Args, " ")))
	onCommandLine := len(names)
	seen := map[string]bool{}
	for i := 0; i < min(len(names), mostWords); i++ {
		path, err := locate(setup, names[i])
		if err != nil || seen[path] {
			continue
		}
		seen[path] = true
		info, err := os.Stat(path)
		if err != nil || !info.Mode().IsRegular() {
			continue
		}
		if _, err := buildinfo.ReadFile(path); err == nil {
			// The linker drops this name from a program that never calls the library.
			if program, _ := os.ReadFile(path); bytes.Contains(program, []byte(control.EnvDescriptor)) {
				return true
			}
		} else if i < onCommandLine && info.Size() <= mostScriptBytes {
			if script, _ := os.ReadFile(path); bytes.HasPrefix(script, []byte("#!")) {
				names = append(names, words(string(script))...)
			}
		}
	}
	return false
}

func words(code string) []string {
	return strings.FieldsFunc(code, func(c rune) bool { return strings.ContainsRune(" \t\r\n\"'`;&|()<>=", c) })
}
