package rank_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank/internal/exercise"
)

func scenario(t *testing.T) string { return testjob.Build(t, "rank/testdata/scenario") }

// skipIfShort skips a test that takes seconds of real time. The race run is short too, but keeps it.
func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() && !testjob.Race() {
		t.Skip("takes seconds of real time")
	}
}

func TestCollectivesOnRealProcesses(t *testing.T) {
	names := slices.Sorted(maps.Keys(exercise.Collectives))
	for _, name := range testjob.Size(names[:1], names, names) {
		for _, c := range []struct{ flags, losses, want string }{
			{"-np 7", "0", "lost []\n"},
			{"-np 7 --kill 0@5ms --kill 3@start --kill 1,6@5ms..40ms", "4", "lost [0 1 3 6]\n"},
			{"-np 5 --kill 0-3@10ms", "4", "lost [0 1 2 3]\n"},
		} {
			result := testjob.Ftrun(t, append(strings.Fields(c.flags), scenario(t), "collective", name, c.losses)...)
			if result.Status != 0 || result.Stdout != c.want {
				t.Errorf("%s with %s: %v", name, c.flags, result)
			}
		}
	}
}

func TestWithoutFtrunAProgramIsAJobOfOne(t *testing.T) {
	if result := testjob.Run(t, scenario(t), "collective", "Alltoall", "0"); result.Status != 0 || result.Stdout != "lost []\n" {
		t.Error(result)
	}
	if result := testjob.Run(t, scenario(t), "other"); result.Status != 1 || result.Stderr != "scenario: unknown scenario\n" {
		t.Error(result)
	}
}

func TestSecondRunIsRefused(t *testing.T) {
	if result := testjob.Ftrun(t, "-np", "2", scenario(t), "twice"); result.Status != 1 || !strings.Contains(result.Stderr, "only once") {
		t.Error(result)
	}
}

// jobReport is the part of ftrun's report that these tests read.
type jobReport struct {
	Crashes []struct{ Rank int }
	PerRank []struct {
		PeakBytes int64 `json:"peak_bytes"`
	} `json:"per_rank"`
}

func readReport(t *testing.T, path string) (report jobReport) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &report)
	}
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestSlowReceiverKeepsMemoryBounded(t *testing.T) {
	skipIfShort(t)
	if testjob.Race() {
		t.Skip("the race detector multiplies memory")
	}
	for _, style := range []string{"phase", "tagged"} {
		path := filepath.Join(t.TempDir(), "report.json")
		if result := testjob.Ftrun(t, "-np", "2", "--report", path, scenario(t), "flood", style); result.Status != 0 {
			t.Fatal(result)
		}
		ranks := readReport(t, path).PerRank
		t.Logf("%s: peak bytes %v", style, ranks)
		for r := range 2 {
			if peak := ranks[r].PeakBytes; peak == 0 || peak > 64<<20 {
				t.Errorf("%s: rank %d held %d bytes of a gibibyte", style, r, peak)
			}
		}
	}
}

func TestWaitingRanksDoNotSpin(t *testing.T) {
	skipIfShort(t)
	if testjob.Race() {
		t.Skip("the race detector multiplies processor time")
	}
	result := testjob.Ftrun(t, "-np", "16", scenario(t), "idle")
	share, err := strconv.ParseFloat(strings.TrimSpace(result.Stdout), 64)
	if t.Logf("16 ranks used %.2f%% of a core", 100*share); err != nil || share >= 0.05 {
		t.Error(result)
	}
}

// The agent here gives one lease, and then reads nothing more.
func TestALeaseRunsOutWhileTheAgentsSocketIsFull(t *testing.T) {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM, 0)
	if err != nil {
		t.Fatal(err)
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "agent"), os.NewFile(uintptr(pair[1]), "rank")
	defer func() { _, _ = ours.Close(), theirs.Close() }()
	ctx, cancel := context.WithTimeout(t.Context(), testjob.Deadline)
	defer cancel()
	program := exec.CommandContext(ctx, scenario(t), "stifle")
	program.ExtraFiles, program.Env = []*os.File{theirs}, append(os.Environ(), control.EnvDescriptor+"=3")
	if err := program.Start(); err != nil {
		t.Fatal(err)
	}
	in, out := wire.NewReader[control.FromRank](ours), wire.NewWriter[control.ToRank](ours)
	for joined := false; !joined && err == nil; {
		var m control.FromRank
		switch m, err = in.Read(); {
		case m.Hello != nil:
			err = out.Write(control.ToRank{Welcome: &control.Welcome{Size: 1, Listen: "127.0.0.1", Heartbeat: 100 * time.Millisecond}})
		case m.Listening != 0:
			d := &control.Directory{Hosts: make([]control.Host, 1)}
			d.Add(0, m.Listening)
			err = out.Write(control.ToRank{Directory: d})
		case m.Joined:
			joined, err = true, out.Write(control.ToRank{Lease: 500 * time.Millisecond}, control.ToRank{Start: true})
		}
	}
	if ended := program.Wait(); err != nil || ctx.Err() != nil || fmt.Sprint(ended) != "signal: killed" {
		t.Error(err, ctx.Err(), ended)
	}
}
