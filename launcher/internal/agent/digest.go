package agent

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// Digests returns the SHA-256 of the program, and of each argument that is the path of a program
// or a script, by its place on the command line. It refuses what an agent here would.
func Digests(setup *link.Setup) (map[int]string, *link.Refusal) {
	if _, refusal := findProgram(setup); refusal != nil {
		return nil, refusal
	}
	digests := map[int]string{}
	for place, name := range setup.Args {
		path, err := locate(setup, name)
		if place > 0 && hasScriptName(name) {
			if path, err = name, nil; !filepath.IsAbs(name) {
				path = filepath.Join(setup.Dir, name)
			}
		} else if place > 0 && !strings.Contains(name, "/") {
			// Any word may happen to be the name of some tool.
			continue
		}
		if digest := digestOf(path); err == nil && digest != "" {
			digests[place] = digest
		}
	}
	return digests, nil
}

// digestOf returns the empty string for a file that cannot be read, which may still be run.
func digestOf(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer func() { _ = file.Close() }()
	sum := sha256.New()
	if _, err := io.Copy(sum, file); err != nil {
		return ""
	}
	return fmt.Sprintf("%x", sum.Sum(nil))
}
