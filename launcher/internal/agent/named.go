package agent

import (
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

const (
	mostWords       = 1000
	mostScriptBytes = 1 << 20
)

// namedFiles yields the programs and scripts that the command line names, and those that
// its scripts name. It is a guess at what the ranks will run.
func namedFiles(setup *link.Setup) iter.Seq[string] {
	return func(yield func(string) bool) {
		names := slices.Concat(setup.Args, words(strings.Join(setup.Args, " ")))
		onCommandLine := len(names)
		seen := map[string]bool{}
		for i := 0; i < min(len(names), mostWords); i++ {
			path, err := locate(setup, names[i])
			if err != nil && hasScriptName(names[i]) {
				// An interpreter's argument need not be executable.
				if path = names[i]; !filepath.IsAbs(path) {
					path = filepath.Join(setup.Dir, path)
				}
			}
			if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || seen[path] {
				continue
			}
			if seen[path] = true; !yield(path) {
				return
			}
			if i < onCommandLine {
				names = append(names, words(readScript(path))...)
			}
		}
	}
}

func hasScriptName(name string) bool {
	return strings.HasSuffix(name, ".sh") || strings.HasSuffix(name, ".py")
}

// readScript returns nothing for a file that is no script.
func readScript(path string) string {
	if info, err := os.Stat(path); err != nil || info.Size() > mostScriptBytes {
		return ""
	}
	text, _ := os.ReadFile(path)
	if !hasScriptName(path) && !strings.HasPrefix(string(text), "#!") {
		return ""
	}
	return string(text)
}

func words(code string) []string {
	return strings.FieldsFunc(code, func(c rune) bool { return strings.ContainsRune(" \t\r\n\"'`;&|()<>=", c) })
}
