package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/ranktest"
)

var published = map[string]float64{"S": 8.5971775078648, "W": 10.362595087124, "A": 17.130235054029}

func program(args string) func(*rank.World) error {
	return func(w *rank.World) error { return cg(w, strings.Fields(args)) }
}

func check(t *testing.T, class string, result ranktest.Result, err error) {
	t.Helper()
	var zeta float64
	if err == nil {
		_, err = fmt.Sscanf(result.Text, "ζ = %f", &zeta)
	}
	if _, decimals, _ := strings.Cut(strings.TrimSpace(result.Text), "."); err != nil || len(decimals) != 12 || math.Abs(zeta-published[class]) > 1e-10 {
		t.Fatalf("class %s gave %q, %v", class, result.Text, err)
	}
}

func TestReachesThePublishedValues(t *testing.T) {
	sizes := map[string][]int{"S": {1, 4, 6, 7, 9}, "W": {6}}
	if os.Getenv("FTRUN_TEST_FULL") == "1" {
		sizes["A"] = []int{4}
	}
	for class, counts := range sizes {
		for _, ranks := range counts {
			result, err := ranktest.Job{Ranks: ranks}.Run(program("--class " + class))
			check(t, class, result, err)
		}
	}
}

func TestOneSurvivorIsEnough(t *testing.T) {
	job := ranktest.Simulation{Ranks: 6, Hosts: 2}
	for i, victim := range []int{0, 4, 2, 5, 1} {
		job.Crashes = append(job.Crashes, ranktest.Crash{Rank: victim, At: ranktest.AtStep(100 + 3000*i)})
	}
	result, err := job.Run(t, program(""))
	if check(t, "S", result, err); len(result.Crashed) != 5 {
		t.Errorf("only ranks %v crashed", result.Crashed)
	}
}

func TestBadInputHasStatus2(t *testing.T) {
	for _, args := range []string{"--class B", "--class", "S"} {
		_, err := ranktest.Job{Ranks: 2}.Run(program(args))
		var usage interface{ ExitCode() int }
		if !errors.As(err, &usage) || usage.ExitCode() != 2 {
			t.Errorf("cg %s gave %v; want status 2", args, err)
		}
	}
}
