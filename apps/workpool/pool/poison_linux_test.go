package pool_test

import (
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestMessagesNameTheTaskInWhichRanksDie(t *testing.T) {
	poison := testjob.Build(t, "apps/workpool/pool/testdata/poison")
	for _, kind := range []string{"run", "search"} {
		result := testjob.Ftrun(t, "-np", "5", poison, kind)
		if result.Status == 0 || strings.Count(result.Stderr, "died in the same task of the pool: {number:1234}\n") < 2 {
			t.Errorf("%s: %v", kind, result)
		}
	}
}
