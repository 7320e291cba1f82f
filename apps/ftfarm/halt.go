package main

import (
	"cmp"
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

// A haltRule is the value of --halt. The zero rule never halts.
type haltRule struct {
	now bool
	// counted is fail, success or done.
	counted string
	count   float64
	percent bool
}

var (
	haltForm = regexp.MustCompile(`^(now|soon),(fail|success|done)=(\d+)(%?)$`)
	// The short forms are GNU parallel's.
	haltShare      = regexp.MustCompile(`^\d+%$`)
	haltShorthands = map[string]string{"1": "soon,fail=1", "2": "now,fail=1", "-1": "soon,success=1", "-2": "now,success=1"}
)

func (r *haltRule) set(text string) error {
	if text == "never" || text == "0" {
		*r = haltRule{}
		return nil
	}
	if haltShare.MatchString(text) {
		text = "soon,fail=" + text
	}
	if part := haltForm.FindStringSubmatch(cmp.Or(haltShorthands[text], text)); part != nil {
		count, _ := strconv.ParseFloat(part[3], 64)
		if *r = (haltRule{part[1] == "now", part[2], count, part[4] != ""}); count > 0 && (!r.percent || count <= 100) {
			return nil
		}
	}
	return errors.New("want never, or now or soon with a count or share of fail, success or done, such as now,fail=1 or soon,fail=10%")
}

// of returns the rule for this many commands.
func (r haltRule) of(commands int) pool.Halt {
	count := r.count
	if r.percent {
		count = math.Ceil(count * float64(commands) / 100)
	}
	halt, n := pool.Halt{Now: r.now}, int(min(count, math.MaxInt32))
	switch r.counted {
	case "fail":
		halt.Failed = n
	case "success":
		halt.Succeeded = n
	case "done":
		halt.Ended = n
	}
	return halt
}

// isWanted reports whether a farm that has left commands undone has done what --halt asked for.
func isWanted(e *pool.MapError, halt pool.Halt) bool {
	if halt.Succeeded > 0 {
		return e.Tasks-len(e.Failures) >= halt.Succeeded
	}
	return halt.Ended > 0 && !slices.ContainsFunc(e.Failures, func(f pool.Failure) bool { return !errors.Is(f.Err, pool.ErrHalted) })
}
