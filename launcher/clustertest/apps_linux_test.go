package clustertest

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// answer holds the keys of both programs' JSON.
type answer struct {
	Nodes, Leaves, Reached, Depth int
	Crashed                       []int
}

// An app returns its command line, and a check of its result.
type app func(c *cluster) (line []string, check func(answer))

// workpool counts the tree T1, whose figures are published.
func workpool(c *cluster) ([]string, func(answer)) {
	return []string{testjob.Build(c.t, "apps/workpool"), "--json"}, func(a answer) {
		if a.Nodes != 4130071 || a.Leaves != 3305118 || a.Depth != 10 {
			c.t.Errorf("got %+v", a)
		}
	}
}

// bfs searches a grid from one corner, so a vertex's distance is its row plus its column.
func bfs(c *cluster) ([]string, func(answer)) {
	const side = 60
	var edges, distances strings.Builder
	for v := range side * side {
		fmt.Fprintln(&distances, v, v/side+v%side)
		if v%side > 0 {
			fmt.Fprintln(&edges, v-1, v)
		}
		if v >= side {
			fmt.Fprintln(&edges, v-side, v)
		}
	}
	output := filepath.Join(c.dir, "distances")
	line := []string{testjob.Build(c.t, "apps/bfs"), "--graph", c.write("grid.txt", edges.String()), "--source", "0", "--output", output, "--json"}
	return line, func(a answer) {
		if got, err := os.ReadFile(output); err != nil || string(got) != distances.String() || a.Reached != side*side || a.Depth != 2*(side-1) {
			c.t.Errorf("got %+v, %v and distances that start %.60q", a, err, got)
		}
	}
}

// answer waits for the job to end well.
func (j *job) answer() answer {
	j.t.Helper()
	var a answer
	must(j.t, json.Unmarshal([]byte(j.finish(0).Stdout), &a))
	return a
}

// holdRank is stopped with the token in hand, so the job cannot end before a fault
// lands. It is the last rank on its host, and so passes the token to the next.
const holdRank = 3

var holdFlag = fmt.Sprintf("--kill=%d@token:STOP", holdRank)

// whileHeld injects a fault into a job that was started with holdFlag.
func (j *job) whileHeld(fault func()) {
	j.t.Helper()
	var held process
	j.await("a rank stands still with the token", func() bool {
		held, _ = j.process(holdRank)
		return held.stopped
	})
	fault()
	for _, h := range j.cluster.hosts {
		h.signal(syscall.SIGCONT, func(p process) bool { return p.pid == held.pid })
	}
}

func TestAppsAreExact(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	// bfs meets every fault. Each count of workpool's tree costs seconds of processor time.
	const usualForWorkpool = "a host's processes are killed"
	for _, scenario := range []struct {
		name, hosts string
		fault       func(c *cluster)
		lost        []int
	}{
		{"no fault", threeHosts, nil, nil},
		{usualForWorkpool, threeHosts, func(c *cluster) { c.gamma.killAll() }, []int{4, 5}},
		{"the token's host is cut off", threeHosts, func(c *cluster) { c.cut(c.beta) }, []int{2, 3}},
		{"a host of the tree is killed", threeHosts + " --map-by node --detector tree", func(c *cluster) { c.gamma.killAll() }, []int{2, 5}},
		// The smaller host must go, although most of its links are idle or yet to be made.
		{"two hosts lose each other", "beta:4,alpha:1,gamma:5", func(c *cluster) { c.separate(lan, c.beta, c.gamma) }, []int{0, 1, 2, 3}},
		{"a second host follows the first", threeHosts + ",delta:2", func(c *cluster) {
			c.gamma.killAll()
			// The first loss takes longer than this to be declared, so the second
			// is found while the job recovers from it.
			time.Sleep(hangTimeout / 3)
			c.cut(c.delta)
		}, []int{4, 5, 6, 7}},
	} {
		for name, app := range map[string]app{"workpool": workpool, "bfs": bfs} {
			t.Run(name+"/"+scenario.name, func(t *testing.T) {
				if name == "workpool" {
					skipIfShort(t)
					if scenario.name != usualForWorkpool {
						testjob.SkipUnlessFull(t)
					}
				}
				c := newSSHCluster(t, strings.Count(scenario.hosts, ":"))
				line, check := app(c)
				if scenario.fault != nil {
					line = append([]string{holdFlag}, line...)
				}
				j := c.start(append(strings.Fields("-H "+scenario.hosts), line...)...)
				if scenario.fault != nil {
					j.whileHeld(func() { scenario.fault(c) })
				}
				// A cut hides the launcher's exit from the far side's sshd.
				await(t, "the job has ended", j.hasEnded)
				for _, h := range c.hosts {
					await(t, "the job is gone from "+h.name, func() bool { return !h.runs("ftrun") && !h.runs(name) })
					c.mend(h)
				}
				got := j.answer()
				check(got)
				if !slices.Equal(got.Crashed, scenario.lost) {
					t.Errorf("lost ranks %v, want %v", got.Crashed, scenario.lost)
				}
			})
		}
	}
}

func TestWorkpoolIsExactUnderSlurm(t *testing.T) {
	skipIfShort(t)
	c := newSlurmCluster(t)
	line, check := workpool(c)
	got := c.prepare(salloc(nil, c.ftrun(append([]string{"--kill", "1@token"}, line...)...))).start().answer()
	if check(got); !slices.Equal(got.Crashed, []int{1}) {
		t.Errorf("after a kill, lost ranks %v", got.Crashed)
	}

	j := c.prepare(salloc([]string{"-n4"}, c.ftrun(append([]string{holdFlag}, line...)...))).start()
	j.whileHeld(c.gamma.killAll)
	got = j.answer()
	if check(got); !slices.Equal(got.Crashed, []int{2, 3}) {
		t.Errorf("after the loss of a node, lost ranks %v", got.Crashed)
	}
}
