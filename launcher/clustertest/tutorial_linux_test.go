package clustertest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/internal/rig/tutorial"
)

// TestTutorialOnTwoHosts runs the last commands of docs/tutorial.md with the program
// as the page leaves it. Package internal/rig/project runs those before them.
func TestTutorialOnTwoHosts(t *testing.T) {
	skipIfShort(t)
	earlier, steps := tutorial.Read(t, "../..")
	c := newSSHCluster(t, 2)
	for _, step := range earlier {
		if step.File != "" {
			c.write(step.File, step.Code)
		}
	}
	build := exec.Command("go", "build", "-gcflags=-l -dwarf=false", "-ldflags=-s -w", "-o", filepath.Join(c.dir, "reach"), filepath.Join(c.dir, "main.go"))
	build.Env, build.Stderr = append(os.Environ(), testjob.QuickCompiler), t.Output()
	must(t, build.Run())
	path := filepath.Dir(testjob.Build(t, "launcher/ftrun")) + ":" + os.Getenv("PATH")
	for _, step := range steps {
		job := c.prepare([]string{"env", "PATH=" + path, "sh", "-c", "exec 2>&1\n" + step.Command})
		if output := job.start().finish(0).Stdout; !step.Matches(output) {
			t.Errorf("$ %s\nThe page shows:\n%sThe command printed:\n%s", step.Command, step.Output, output)
		}
	}
}
