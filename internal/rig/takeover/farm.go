package takeover

import (
	"fmt"
	"strings"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/scheduler"
)

const logPath = "/data/log"

// A task is one input of a farm.
type task struct {
	takes time.Duration
	fails bool
}

func lineOf(task int) string { return fmt.Sprintf("task %d\n", task) }

func (r *rank) request(request scheduler.Request) { r.say(control.FromRank{Service: request.Encode()}) }

func (r *rank) enterMap() {
	plan := scheduler.Plan{
		Tasks: len(r.Scenario.tasks), Inputs: "0123456789abcdef01234567", Slots: 1, Tries: r.tries,
		// No task is the cause of a crash.
		Crashes: 1000, KeepOrder: r.keepOrder, Elastic: true,
	}
	if r.logged {
		plan.Log, plan.Restart = logPath, r.restart
	}
	r.request(scheduler.Request{Open: &plan})
}

func (r *rank) hearScheduler(message []byte) {
	reply, err := scheduler.DecodeReply(message)
	switch {
	case err != nil:
		r.fail("%v: %v", r, err)
	case reply.Error != "":
		r.abort(control.Abort{Status: coordinator.StatusFailed, Cause: reply.Error})
	case reply.Over:
		r.request(scheduler.Request{Fetch: new(0)})
	case reply.Page != nil:
		var result strings.Builder
		for _, o := range reply.Page.Outcomes {
			if result.Write(o.Value); o.Failure != nil {
				result.WriteString("failed\n")
			}
		}
		r.returnWith(result.String())
	case reply.Tasks != nil:
		idle := len(r.tasks) == 0
		if r.tasks = append(r.tasks, reply.Tasks...); idle {
			r.runTask()
		}
	}
}

func (r *rank) runTask() {
	number := r.tasks[0]
	t, line := r.Scenario.tasks[number], []byte(lineOf(number))
	r.oracle.began(r, number)
	r.request(scheduler.Request{Begin: &scheduler.Label{Task: number}})
	r.after(t.takes, func() {
		end := scheduler.End{Task: number, Took: t.takes, Tails: [scheduler.Streams][]byte{scheduler.Stdout: line, scheduler.Value: line}}
		if t.fails {
			end.Tails[scheduler.Stderr], end.Failure = line, &scheduler.Failure{Kind: scheduler.Failed, Status: 1, Text: "no luck"}
		}
		r.request(scheduler.Request{End: &end})
		if r.tasks = r.tasks[1:]; len(r.tasks) > 0 {
			r.runTask()
		}
	})
}
