package trace_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMain(m *testing.M) { testjob.Main(m) }

func TestTraceOfARealJobWithACrash(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace.json")
	if result := testjob.Ftrun(t, "-np", "4", "--trace", path, "--kill", "2@token", testjob.Build(t, "apps/workpool"), "--depth", "7"); result.Status != 0 {
		t.Fatal(result)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	events := readChecked(t, data)

	crashes := events.named("", "crash")
	if len(crashes) != 1 || crashes[0].row != "rank 2" || crashes[0].Args.Rank != 2 || crashes[0].Args.Cause == "" {
		t.Fatalf("crashes: %+v", crashes)
	}
	if slices.ContainsFunc(events, func(e event) bool { return e.row == "rank 2" && e.end() > *crashes[0].TS }) {
		t.Error("the crashed rank goes on after its crash")
	}
	for rank := range 4 {
		row := fmt.Sprint("rank ", rank)
		names := []string{"active", "phase 1", "token received"}
		if rank != 2 {
			names = append(names, "passive", "phase 2", "token sent")
		}
		for _, name := range names {
			if len(events.named(row, name)) == 0 {
				t.Errorf("%s has no %q", row, name)
			}
		}
	}
	if backups := events.named("rank 1", "backup token sent"); len(backups) == 0 || backups[0].Args.To != 3 {
		t.Errorf("backup tokens of rank 1: %+v", backups)
	}
	if len(events.named("", "announce")) < 2 {
		t.Error("the two phases need an announcement each")
	}
	if arrows, arrivals := len(events.named("", "token"))/2, len(events.named("", "token received")); arrows != arrivals {
		t.Errorf("%d tokens arrived, but %d have an arrow", arrivals, arrows)
	}
}
