package testjob

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// BuildExample is Build for a program of the examples, which are a module of their own.
func BuildExample(t testing.TB, name string) string {
	t.Helper()
	programs.Lock()
	defer programs.Unlock()
	pkg := "examples/" + name
	if programs.paths[pkg] == "" {
		root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
		if err != nil {
			t.Fatalf("finding the module: %v", err)
		}
		built := filepath.Join(programs.dir, name)
		if out, err := exec.Command("go", "build", "-C", filepath.Join(strings.TrimSpace(string(root)), pkg), "-ldflags=-w", "-o", built).CombinedOutput(); err != nil {
			t.Fatalf("building %s: %v\n%s", pkg, err, out)
		}
		programs.paths[pkg] = built
	}
	return programs.paths[pkg]
}
