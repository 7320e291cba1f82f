package disk

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/lineage"
)

func TestOnlyALaterLaunchOfTheSameJobPassesALock(t *testing.T) {
	job := strings.Repeat("a", 32)
	// The longest claim must still fit.
	deep := Team{Lineage: slices.Repeat(lineage.Lineage{{Call: 1}}, 50), Steps: make([]int, 50)}
	first := Holder{Job: job, Launch: "1000.1000", Team: deep}
	for name, c := range map[string]struct {
		next Holder
		held bool
	}{
		"a later launch":        {Holder{Job: job, Launch: "1001.1001"}, false},
		"the same launch":       {Holder{Job: job, Launch: first.Launch}, true},
		"another job":           {Holder{Job: strings.Repeat("b", 32), Launch: "1.1"}, true},
		"a job of another kind": {Holder{}, true},
	} {
		path := t.TempDir()
		old, next := &Dir{FS: fsys.OS, Path: path}, &Dir{FS: fsys.OS, Path: path}
		claim, _, err := old.Claim(first)
		if err = errors.Join(err, old.Join(claim)); err != nil || len(claim.team().Lineage) != mostLevels {
			t.Fatalf("%q: %v", claim, err)
		}
		if _, held, err := next.Claim(c.next); held != c.held || err != nil {
			t.Errorf("%s: held is %t, with error %v", name, held, err)
		}
		if err := old.compareClaim(); errors.Is(err, ErrOtherJob) == c.held {
			t.Errorf("%s: the first holder finds %v", name, err)
		}
		old.Leave()
		next.Leave()
	}
}
