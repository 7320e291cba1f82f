package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// BenchmarkBesideXargs reports the median of ftfarm's time over that of xargs, in pairs of runs.
func BenchmarkBesideXargs(b *testing.B) {
	ftrun, ftfarm := testjob.Build(b, "launcher/ftrun"), testjob.Build(b, "apps/ftfarm")
	for _, c := range []struct {
		name, shell string
		lines       []string
	}{
		{"builtin", "sh", numbered(5000, "true %d")},
		{"program", "sh", numbered(5000, "/bin/echo %d")},
		{"bash", "bash", numbered(5000, "/bin/echo %d &>/dev/null")},
		{"10ms", "sh", numbered(500, "sleep 0.01 # %d")},
	} {
		dir := b.TempDir()
		if err := os.WriteFile(filepath.Join(dir, "commands"), []byte(strings.Join(c.lines, "\n")+"\n"), 0o600); err != nil {
			b.Fatal(err)
		}
		seconds := func(b *testing.B, format string, args ...any) float64 {
			cmd, began := exec.Command("sh", "-c", fmt.Sprintf(format, args...)), time.Now()
			cmd.Dir = dir
			if err := cmd.Run(); err != nil {
				b.Fatal(err)
			}
			return time.Since(began).Seconds()
		}
		for _, ranks := range []int{2, 8} {
			b.Run(fmt.Sprintf("%s/%d", c.name, ranks), func(b *testing.B) {
				var ratios []float64
				for b.Loop() {
					ratios = append(ratios, seconds(b, "%q -np %d %q --log log commands", ftrun, ranks, ftfarm)/
						seconds(b, `xargs -P %d -d '\n' -n 1 %s -c <commands`, ranks, c.shell))
				}
				slices.Sort(ratios)
				b.ReportMetric(ratios[len(ratios)/2], "x-xargs")
			})
		}
	}
}
