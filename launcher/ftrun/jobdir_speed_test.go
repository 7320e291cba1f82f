//go:build linux

package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// A bench runs ftrun in a folder of its own.
type bench struct {
	*testing.B
	ftrun, dir string
}

func newBench(b *testing.B) bench { return bench{b, testjob.Build(b, "launcher/ftrun"), b.TempDir()} }

func (b bench) command(args ...string) *exec.Cmd {
	cmd := exec.Command(b.ftrun, args...)
	cmd.Dir = b.dir
	return cmd
}

func (b bench) run(args ...string) (stdout []byte) {
	stdout, err := b.command(args...).Output()
	if err != nil {
		b.Fatalf("%q: %v", args, err)
	}
	return stdout
}

// farm returns the command line for a farm of one command, many times.
func (b bench) farm(command string, times int) []string {
	if err := os.WriteFile(filepath.Join(b.dir, "commands"), []byte(strings.Repeat(command+"\n", times)), 0o666); err != nil {
		b.Fatal(err)
	}
	return []string{testjob.Build(b, "apps/ftfarm"), "commands"}
}

func (b bench) remove(names ...string) {
	for _, name := range names {
		_ = os.RemoveAll(filepath.Join(b.dir, name))
	}
}

// awaitStart returns when the nth command began, by the time that it has noted in the file "starts".
func (b bench) awaitStart(n int) time.Time {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		text, _ := os.ReadFile(filepath.Join(b.dir, "starts"))
		if lines := strings.Split(string(text), "\n"); len(lines) > n {
			nanos, _ := strconv.ParseInt(lines[n-1], 10, 64)
			return time.Unix(0, nanos)
		}
	}
	b.Fatal("no command began")
	return time.Time{}
}

const notingCommand = "date +%s%N >>starts; sleep 600"

func (b bench) report(values []float64, unit string) {
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(slices.Min(values), "least-"+unit)
	b.ReportMetric(median(values), "median-"+unit)
	b.ReportMetric(slices.Max(values), "most-"+unit)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

// BenchmarkJobDirCost divides the time of a whole job with a directory by its time without.
func BenchmarkJobDirCost(b *testing.B) {
	twoHosts := []string{"--ssh", testjob.Build(b, "launcher/ftrun/testdata/fakessh"), "-H", "localhost," + hostA}
	heat := []string{testjob.BuildExample(b, "heat"), "--size=512", "--steps=24000"}
	for _, c := range []struct {
		name string
		line func(bench) []string
	}{
		{"empty", func(bench) []string { return []string{"-np", "2", "true"} }},
		{"heat", func(bench) []string { return append([]string{"-np", "2"}, heat...) }},
		{"heat on two hosts", func(bench) []string { return slices.Concat(twoHosts, heat) }},
		{"workpool", func(b bench) []string {
			return []string{"-np", "16", testjob.Build(b, "apps/workpool"), "--tree", "T1L"}
		}},
		{"farm of sleeps", func(b bench) []string { return append([]string{"-np", "8"}, b.farm("sleep 0.01", 2000)...) }},
		{"farm of echoes", func(b bench) []string { return append([]string{"-np", "2"}, b.farm("/bin/echo a line", 5000)...) }},
	} {
		b.Run(c.name, func(inner *testing.B) {
			b := newBench(inner)
			line := c.line(b)
			took := func(flags ...string) float64 {
				b.remove("job")
				began := time.Now()
				b.run(append(flags, line...)...)
				return time.Since(began).Seconds()
			}
			var ratios []float64
			var total float64
			var extra []float64
			for b.Loop() {
				var with, without float64
				// Neither always runs first.
				if len(ratios)%2 == 0 {
					with, without = took("--job-dir", "job"), took()
				} else {
					without, with = took(), took("--job-dir", "job")
				}
				ratios, total, extra = append(ratios, with/without), total+without, append(extra, with-without)
			}
			b.report(ratios, "ratio")
			b.ReportMetric(total/float64(len(ratios)), "s-without")
			b.ReportMetric(1000*median(extra), "ms-more")
		})
	}
}

// BenchmarkTakeover measures from the kill of a farm's coordinator to the next command's start.
func BenchmarkTakeover(b *testing.B) {
	for _, lease := range []string{"2s", "10s"} {
		b.Run(lease, func(inner *testing.B) {
			b := newBench(inner)
			var times []float64
			for b.Loop() {
				b.remove("job", "starts")
				b.run(append([]string{"--job-dir", "job", "--detach", "--hang-timeout", lease, "-np", "1"}, b.farm(notingCommand, 2)...)...)
				b.awaitStart(1)
				b.run("--join", "job", "--detach", "-np", "1")
				b.awaitStart(2)
				var status struct{ Coordinator struct{ PID int } }
				// --status returns just after a renewal, which is the worst moment.
				_ = json.Unmarshal(b.run("--status", "job", "--log-format", "json"), &status)
				killed := time.Now()
				if err := guardedKill(status.Coordinator.PID, syscall.SIGKILL); err != nil {
					b.Fatal(err)
				}
				times = append(times, b.awaitStart(3).Sub(killed).Seconds())
				b.run("--stop", "job")
			}
			b.report(times, "s")
		})
	}
}

// BenchmarkJoin measures from the start of ftrun --join to that of the newcomer's first command.
func BenchmarkJoin(outer *testing.B) {
	b := newBench(outer)
	b.run(append([]string{"--job-dir", "job", "--detach", "-np", "1"}, b.farm(notingCommand, 10_000)...)...)
	defer b.run("--stop", "job")
	b.awaitStart(1)
	var times []float64
	for b.Loop() {
		began := time.Now()
		b.run("--join", "job", "--detach", "-np", "1")
		times = append(times, b.awaitStart(2+len(times)).Sub(began).Seconds())
	}
	b.report(times, "s")
}
