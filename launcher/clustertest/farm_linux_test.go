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
