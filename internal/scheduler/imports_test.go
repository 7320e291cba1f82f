package scheduler

import (
	"os/exec"
	"strings"
	"testing"
)

// A program that does not use the work pool links none of it.
func TestOnlyThePoolLinksTheScheduler(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), "go", "list", "-deps", "./rank", "./rank/checkpoint", "./internal/control", "./internal/engine")
	cmd.Dir = "../.."
	packages, err := cmd.Output()
	if err != nil {
		t.Fatal(err)
	}
	for name := range strings.FieldsSeq(string(packages)) {
		if strings.HasSuffix(name, "/internal/scheduler") || strings.HasSuffix(name, "/internal/taskrecord") {
			t.Errorf("every program links %s", name)
		}
	}
}
