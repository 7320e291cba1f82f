package project

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// TestAnotherModuleUsesTheInstalledProduct does what a new user does, with a git
// repository on disk in place of the public one. That holds the last commit.
func TestAnotherModuleUsesTheInstalledProduct(t *testing.T) {
	if testing.Short() {
		t.Skip("builds everything")
	}
	if err := exec.Command("git", "-C", root, "rev-parse", "HEAD").Run(); err != nil {
		t.Skipf("not in a git repository: %v", err)
	}
	bin, user, origin := t.TempDir(), t.TempDir(), t.TempDir()
	t.Setenv("GOBIN", bin)
	command(t, root, "go", "install", "./...")
	entries, _ := os.ReadDir(bin)
	var installed []string
	for _, entry := range entries {
		installed = append(installed, entry.Name())
		command(t, user, filepath.Join(bin, entry.Name()), "--help")
	}
	if want := []string{"bfs", "ftbench", "ftbench-barrier", "ftbench-empty", "ftfarm", "ftrun", "workpool"}; !slices.Equal(installed, want) {
		t.Fatalf("installed %v, want %v", installed, want)
	}
	ftrun := filepath.Join(bin, "ftrun")
	t.Setenv("PATH", bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	if out := command(t, user, ftrun, "-np", "2", "workpool", "--depth", "4"); !strings.Contains(out, " 944\n") {
		t.Errorf("the installed workpool printed %s", out)
	}

	command(t, origin, "git", "init", "--quiet", "--bare", "--initial-branch=main")
	checkout, _ := filepath.Abs(root)
	command(t, origin, "git", "fetch", "--quiet", "--update-shallow", checkout, "HEAD:main")
	// The user gets a module cache of their own, filled from ours, and no network.
	cache := strings.TrimSpace(command(t, root, "go", "env", "GOMODCACHE"))
	for name, value := range map[string]string{
		"GOMODCACHE": t.TempDir(), "GOFLAGS": os.Getenv("GOFLAGS") + " -modcacherw", "GOPROXY": "file://" + cache + "/cache/download",
		"GONOPROXY": module, "GOSUMDB": "off", "GIT_ALLOW_PROTOCOL": "file", "GIT_CONFIG_COUNT": "1",
		"GIT_CONFIG_KEY_0": "url.file://" + origin + ".insteadOf", "GIT_CONFIG_VALUE_0": "https://" + module,
	} {
		t.Setenv(name, value)
	}
	readme := listings(t, root+"/README.md")[0]
	write(t, filepath.Join(user, "main.go"), readme.code)
	command(t, user, "go", "mod", "init", "example.com/tree")
	command(t, user, "go", "get", module+"@main")
	command(t, user, "go", "build", "-mod=mod")
	readme.check(t, ftrun, filepath.Join(user, "tree"))
}

func TestQueensExample(t *testing.T) {
	if testing.Short() {
		t.Skip("builds a program")
	}
	program := filepath.Join(t.TempDir(), "queens")
	command(t, root+"/examples", "go", "build", "-o", program, "./queens")
	command(t, root+"/examples", "go", "test", "./...")
	result := testjob.Ftrun(t, "-np", "8", "--kill", "0-3@token", program, "12")
	if result.Status != 0 || !strings.Contains(result.Stdout, "14200") {
		t.Error(result)
	}
}
