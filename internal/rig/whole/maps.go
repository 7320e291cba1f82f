package whole

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

// slowestTask outlasts the time in which a log's records must reach the disk.
const slowestTask = 4 * syncTime

var errBadHost = errors.New("this host lacks a program")

// mapTask is what a task makes of its input. Some inputs always fail.
func mapTask(input, x uint64) (result uint64, ok bool) { return mix(input, x), input%16 > 1 }

func (p *player) poolMap(n *node, x uint64) (uint64, error) {
	job, run := p.mapJob(n, x), pool.Map[uint64, uint64]
	if n.isForeign() {
		run = foreignMap
	} else if n.stored && n.pick("DryRun", 4) == 0 {
		dry := job
		dry.DryRun, dry.Restart = true, false
		dry.Run = func(_ context.Context, input uint64) (uint64, error) {
			result, ok := mapTask(input, x)
			if ok && !job.Restart {
				p.runsTask(job.Log)
			}
			return result, nil
		}
		if _, err := pool.Map(p.w, dry); err != nil {
			return 0, err
		}
		p.count("a map has a dry run")
		p.border()
	}
	results, err := run(p.w, job)
	failures := make([]error, len(results))
	if failed, ok := errors.AsType[*pool.MapError](err); ok {
		for _, f := range failed.Failures {
			failures[f.Index] = f.Err
		}
	} else if err != nil {
		return 0, err
	}
	// Which tasks a halt or a bad host leaves undone depends on the job, so those are done here.
	var sum uint64
	var halted, misplaced int
	for i, input := range job.Inputs {
		switch result, ok := mapTask(input, x); {
		case failures[i] == nil:
			sum += mix(input, results[i])
		case errors.Is(failures[i], pool.ErrHalted), strings.Contains(failures[i].Error(), errBadHost.Error()):
			if errors.Is(failures[i], pool.ErrHalted) {
				halted++
			} else {
				misplaced++
			}
			if ok {
				sum += mix(input, result)
			}
		}
	}
	switch {
	case halted > 0 && (job.Halt.Ended == 0 || len(results)-halted < job.Halt.Ended):
		return 0, fmt.Errorf("a map halted early: %d of %d tasks are undone with %+v", halted, len(results), job.Halt)
	case halted > 0:
		p.count("a map is halted")
	case misplaced == 0 && n.stored:
		p.logged(job.Log, job.Restart)
	}
	return mix(x, sum), nil
}

func (p *player) mapJob(n *node, x uint64) pool.MapJob[uint64, uint64] {
	job := pool.MapJob[uint64, uint64]{
		Parallel: n.pick("Parallel", 3), Tries: n.pick("Tries", 3), Crashes: p.jobSize,
		KeepOrder: n.has("KeepOrder"), Restart: n.pick("Restart", 3) == 0,
		ResumeByName: n.has("ResumeByName"), AvoidBadHosts: n.pick("AvoidBadHosts", 4) == 0,
		Name: func(input uint64) string { return fmt.Sprint(input) },
	}
	for i := range n.count {
		job.Inputs = append(job.Inputs, mix(x, uint64(i)))
	}
	if job.ResumeByName && n.count > 0 {
		// One input stands twice, and a job of another size has them in another order.
		job.Inputs = append(job.Inputs, job.Inputs[0])
		first := p.jobSize % len(job.Inputs)
		job.Inputs = slices.Concat(job.Inputs[first:], job.Inputs[:first])
	}
	if n.pick("Halt", 6) == 0 {
		job.Halt = pool.Halt{Ended: 1 + n.pick("Ended", n.count+1), Now: n.has("Now")}
	}
	// Without a job's directory this must change nothing, whatever else the program does.
	if job.Elastic = p.team == 0 && n.has("Elastic"); job.Elastic {
		p.count("a map is elastic")
	}
	if n.stored {
		job.Log = p.path(n) + ".log"
	}
	job.Run = func(ctx context.Context, input uint64) (uint64, error) {
		// The first rank has a host to itself in many jobs.
		if job.AvoidBadHosts && p.w.Rank() == 0 && p.w.Size() > 1 {
			p.count("a task fails for its host")
			return 0, errBadHost
		}
		if input>>4%8 == 0 {
			stdout, _ := pool.Output(ctx)
			fmt.Fprintln(stdout, input)
			pool.KeepOutput(ctx)
		}
		// A halted task must not outlast the simulation.
		if job.Halt.Now {
			p.sleep(p.pause(input, syncTime/2))
		} else {
			p.sleep(p.pause(input, slowestTask))
		}
		result, ok := mapTask(input, x)
		switch {
		case !ok && input%2 == 0:
			return 0, errors.New("this task fails")
		case !ok:
			runtime.Goexit()
		case n.stored:
			p.runsTask(job.Log)
		}
		return result, nil
	}
	return job
}
