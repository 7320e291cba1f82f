package project

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/internal/rig/tutorial"
)

// TestTutorial follows the tutorial in an empty folder, as a new user does. Package
// launcher/clustertest runs its commands for two hosts.
func TestTutorial(t *testing.T) {
	if testing.Short() {
		t.Skip("builds the launcher and the library in another module")
	}
	steps, _ := tutorial.Read(t, root)
	becomeNewUser(t)
	t.Chdir(t.TempDir())
	// Each command has a shell of its own, which is given the earlier exports and status.
	exports, status := "", 0
	own := choices{}
	for i, step := range steps {
		if step.File != "" {
			write(t, step.File, step.Code)
			continue
		}
		script := "exec 2>&1\n" + exports + "(exit " + strconv.Itoa(status) + ")\n" + own.replace(step.Command)
		result := testjob.Run(t, "sh", "-c", script)
		own.learn(step.Output, result.Stdout)
		step.Output, status = own.replace(step.Output), result.Status
		mayFail := strings.Contains(step.Output, "FAIL") || i+1 < len(steps) && steps[i+1].Command == "echo $?"
		if !step.Matches(result.Stdout) || (status != 0) != mayFail {
			t.Fatalf("$ %s\nThe page shows:\n%sThe command gave %v", step.Command, step.Output, result)
		}
		if strings.HasPrefix(step.Command, "export ") {
			exports += step.Command + "\n"
		}
	}
}

// choices maps the failing seed and the lost ranks on the page to those of this
// release, which the reader is told to use. Only their first appearance is free, so
// the replay has to lose the same ranks.
type choices map[string]string

var choicePattern = regexp.MustCompile(`seed=\d+|losing ranks \[[\d ]+\]`)

func (c choices) learn(page, output string) {
	got := choicePattern.FindAllString(output, -1)
	for i, shown := range choicePattern.FindAllString(page, len(got)) {
		if c[shown] == "" {
			c[shown] = got[i]
		}
	}
}

func (c choices) replace(text string) string {
	return choicePattern.ReplaceAllStringFunc(text, func(shown string) string { return cmp.Or(c[shown], shown) })
}

// quickBuild makes Go's builds cheaper. Modules in a new GOPATH never hit the build
// cache, so every run compiles them.
const quickBuild = `-vet=off -ldflags=-w '-gcflags=github.com/...=-N -l -dwarf=false' '-gcflags=golang.org/x/...=-N -l -dwarf=false'`

// becomeNewUser gives the test an empty GOPATH and no network. A git repository on
// disk, which holds the last commit, takes the place of the public one. All other
// modules come from our own module cache.
func becomeNewUser(t *testing.T) {
	t.Helper()
	if err := exec.Command("git", "-C", root, "rev-parse", "HEAD").Run(); err != nil {
		t.Skipf("not in a git repository: %v", err)
	}
	origin, gopath := t.TempDir(), t.TempDir()
	command(t, origin, "git", "init", "--quiet", "--bare", "--initial-branch=main")
	checkout, _ := filepath.Abs(root)
	command(t, origin, "git", "fetch", "--quiet", "--update-shallow", checkout, "HEAD:main")
	cache := strings.TrimSpace(command(t, root, "go", "env", "GOMODCACHE"))
	for name, value := range map[string]string{
		"GOPATH": gopath, "GOBIN": filepath.Join(gopath, "bin"), "GOMODCACHE": filepath.Join(gopath, "pkg", "mod"),
		"GOFLAGS": os.Getenv("GOFLAGS") + " -modcacherw " + quickBuild, "GOPROXY": "file://" + cache + "/cache/download",
		"GONOPROXY": module, "GOSUMDB": "off", "GIT_ALLOW_PROTOCOL": "file", "GIT_CONFIG_COUNT": "1",
		"GIT_CONFIG_KEY_0": "url.file://" + origin + ".insteadOf", "GIT_CONFIG_VALUE_0": "https://" + module,
	} {
		t.Setenv(name, value)
	}
}
