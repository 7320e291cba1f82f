package clustertest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestAFarmLosesAHostAndThenItsLauncher(t *testing.T) {
	testjob.SkipSlow(t)
	for name, lose := range map[string]func(*cluster){
		"killed":  func(c *cluster) { c.gamma.killAll() },
		"cut off": func(c *cluster) { c.cut(c.gamma) },
	} {
		t.Run(name, func(t *testing.T) {
			if name == "cut off" {
				skipIfShort(t)
			}
			const commands, ranks, early = 60, 6, 40
			c := newSSHCluster(t, 3)
			// The first commands hold every rank until the loss, and the last ones
			// until the launcher's death. None is quick enough to earn its rank spares,
			// so they begin in order.
			var text strings.Builder
			var want []string
			for i := range commands {
				gate := "lost"
				if i >= early {
					gate = "resumed"
				}
				fmt.Fprintf(&text, "echo %[1]d >>begun; until test -e %s; do sleep 0.1; done; sleep 0.02; echo %[1]d\n", i, gate)
				want = append(want, fmt.Sprint(i))
			}
			lines := func(name string) int {
				data, _ := os.ReadFile(filepath.Join(c.dir, name))
				return strings.Count(string(data), "\n")
			}
			farm := []string{"--wdir", c.dir, testjob.Build(t, "apps/ftfarm"), "--log", "log", "--resume", c.write("commands", text.String())}

			first := c.start(append([]string{"-H", "gamma:2,alpha:2,beta:2"}, farm...)...)
			first.await("every rank is in a command", func() bool { return lines("begun") == ranks })
			lose(c)
			first.await("gamma's ranks are declared dead", func() bool { return strings.Count(first.stderr.String(), "crashed") == 2 })
			c.write("lost", "")
			first.await("the early commands are logged", func() bool { return lines("log") == early })
			must(t, first.cmd.Process.Kill())
			await(t, "the launcher is gone", first.hasEnded)
			c.mend(c.gamma)
			for _, h := range c.hosts {
				await(t, "the job is gone from "+h.name, func() bool { return !h.runs("ftrun") && !h.runs("ftfarm") && !h.runs("sleep") })
			}

			c.write("resumed", "")
			second := c.start(append([]string{"-H", "alpha:1,beta:2"}, farm...)...).finish(0)
			wantLines(t, first.stdout.String()+second.Stdout, want...)
			// Gamma's two commands begin again, and those that the four other ranks were in.
			if lines("log") != commands || lines("begun") > commands+ranks || strings.Contains(first.stderr.String(), "died while") {
				t.Errorf("%d records, %d starts, and %s", lines("log"), lines("begun"), &first.stderr)
			}
		})
	}
}

func TestAFarmAvoidsAHostThatLacksAProgram(t *testing.T) {
	testjob.SkipSlow(t)
	const commands = 30
	c := newSSHCluster(t, 3)
	// Only the launcher's host is given the function. No command succeeds before gamma has failed three.
	const work = `work() {
		test $(uname -n) = gamma && { echo >>failed; exit 127; }
		until [ $(cat failed 2>/dev/null | wc -l) -ge 3 ]; do sleep 0.02; done; echo $1
	}; export -f work; exec "$@"`
	var text strings.Builder
	var want []string
	for i := range commands {
		fmt.Fprintln(&text, "work", i)
		want = append(want, fmt.Sprint(i))
	}
	line := c.ftrun("-H", "alpha:1,beta:1,gamma:1", "--wdir", c.dir, testjob.Build(t, "apps/ftfarm"), c.write("commands", text.String()))
	result := c.prepare(append([]string{"bash", "-c", work, "bash"}, line...)).start().finish(0)
	if wantLines(t, result.Stdout, want...); !strings.Contains(result.Stderr, "fail at once on host gamma") {
		t.Error(result.Stderr)
	}
}
