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
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		t.Fatalf("finding the module: %v", err)
	}
	pkg := "examples/" + name
	return build(t, pkg, filepath.Join(strings.TrimSpace(string(root)), pkg), ".")
}
