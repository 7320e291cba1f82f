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
	testjob.SkipUnlessFull(t)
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
	for name, value := range map[string]string{
		"GOPATH": gopath, "GOBIN": filepath.Join(gopath, "bin"), "GOMODCACHE": filepath.Join(gopath, "pkg", "mod"),
		"GOFLAGS": os.Getenv("GOFLAGS") + " -modcacherw " + quickBuild, "GOPROXY": proxiesOnDisk(t),
		"GONOPROXY": module, "GOSUMDB": "off", "GIT_ALLOW_PROTOCOL": "file", "GIT_CONFIG_COUNT": "1",
		"GIT_CONFIG_KEY_0": "url.file://" + origin + ".insteadOf", "GIT_CONFIG_VALUE_0": "https://" + module,
	} {
		t.Setenv(name, value)
	}
}

// proxiesOnDisk returns a GOPROXY that serves our dependencies from the module cache.
//
// "go get" also reads the go.mod of old versions that our own requirements replace. No
// build needs those, so the cache may lack them. They cannot affect which versions are
// chosen, and a second proxy serves each without requirements.
func proxiesOnDisk(t *testing.T) string {
	t.Helper()
	// As a build would, this brings the modules that the tutorial imports into the cache.
	command(t, root, "go", "list", "-deps", "./rank/...", "./launcher/ftrun")
	cache, stubs := strings.TrimSpace(command(t, root, "go", "env", "GOMODCACHE")), t.TempDir()
	for _, m := range goModSum.FindAllStringSubmatch(read(t, filepath.Join(root, "go.sum")), -1) {
		path, version := m[1], m[2]
		dir := filepath.Join(stubs, strings.ToLower(capital.ReplaceAllString(path, "!$0")), "@v")
		if err := os.MkdirAll(dir, 0o700); err != nil {
			t.Fatal(err)
		}
		write(t, filepath.Join(dir, version+".mod"), "module "+path+"\n")
	}
	return "file://" + cache + "/cache/download,file://" + stubs
}

var (
	goModSum = regexp.MustCompile(`(?m)^(\S+) (\S+)/go\.mod `)
	capital  = regexp.MustCompile(`[A-Z]`) // A proxy's paths have "!a" for "A".
)
