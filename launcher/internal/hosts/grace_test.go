package hosts

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestSchedulerGrace(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	check := func(want time.Duration) {
		t.Helper()
		if got := SchedulerGrace(t.Context(), time.Second); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	}
	for _, variable := range allocationVariables {
		t.Setenv(variable, "")
	}
	check(time.Second)
	t.Setenv("SLURM_JOB_ID", "7")
	check(usualGrace)
	script := "#!/bin/sh\necho 'KillOnBadExit           = 0'\necho 'KillWait                = 120 sec'\n"
	if err := os.WriteFile(filepath.Join(dir, "scontrol"), []byte(script), 0o700); err != nil {
		t.Fatal(err)
	}
	check(2 * time.Minute)
}
