package whole

import (
	"fmt"

	"github.com/ftrun/ftrun/internal/control"
)

// A run is a rank's call of checkpoint.Run or keyed.Run, as its events show it.
type run struct {
	// input tells it from all other calls, and dir is empty if it does not store.
	input uint64
	dir   string
	keyed bool
	// step is that of the last save or restore, and firstStep that of the first restore, or negative.
	step, firstStep int
	// restores counts those that have begun.
	restores int
	doing    activity

	// inStage is set in a keyed stage that sends. owed is how many more messages the rank has
	// sent than handled there.
	inStage bool
	owed    int
}

// An activity is something in which a rank should sometimes die.
type activity string

const (
	savingBacklog activity = "a save inside a stage"
	// resending lasts from such a save until the rank has begun to handle a message.
	resending      activity = "the re-sending of a backlog"
	restoringAgain activity = "a keyed program's restore after a crash"
)

// A saveID names the last save of some step.
type saveID struct {
	input uint64
	step  int
}

func (r *observedRank) innermost() *run { return r.runs[len(r.runs)-1] }

func (r *observedRank) entersRun(n *node, input uint64, dir string, blocks int) (leave func(error)) {
	entered := &run{input: input, dir: dir, keyed: n.kind == keyedRun, firstStep: -1}
	if r.runs = append(r.runs, entered); dir != "" {
		r.store.blocks[dir] = blocks
	}
	return func(err error) {
		r.runs = r.runs[:len(r.runs)-1]
		if err == nil && dir != "" && !r.dead && r.takesWrites() {
			r.blame(r.store.checkSaved(dir, entered.step))
		}
	}
}

func (r *observedRank) mustHaveSaved(step int) {
	if last := r.innermost().step; last < step && !r.dead {
		r.blame(fmt.Errorf("a save is missing: rank %d should have saved step %d, and its last is of step %d", r.rank, step, last))
	}
}

func (r *observedRank) resumed(firstStep int) {
	if want := r.innermost().firstStep; firstStep != want && !r.dead {
		r.blame(fmt.Errorf("FirstStep is %d, and rank %d began at step %d", firstStep, r.rank, want))
	}
}

func (r *observedRank) entersStage() (leave func()) {
	in := r.innermost()
	in.inStage, in.owed = true, 0
	return func() { in.inStage, in.owed, in.doing = false, 0, "" }
}

func (r *observedRank) sendsKeyed() { r.innermost().owed++ }

func (r *observedRank) handlesKeyed() {
	in := r.innermost()
	if in.owed--; in.doing == resending {
		r.reach(atResend)
		in.doing = ""
	}
}

// hasBacklog is asked when all ranks of a run are in one save. It misses a backlog that holds only what a
// restore has brought, or only messages whose handlers are the library's.
func (j *job) hasBacklog(in *run) bool {
	owed := 0
	for _, r := range j.ranks {
		if !r.dead && len(r.runs) > 0 && r.innermost().input == in.input {
			owed += r.innermost().owed
		}
	}
	return owed > 0
}

// follow is shown each event that a rank reports.
func (r *observedRank) follow(e *control.Event) {
	if r.dead || len(r.runs) == 0 {
		return
	}
	switch in := r.innermost(); {
	case e.Kind == control.EventSaveBegin:
		if in.doing = ""; in.inStage && r.hasBacklog(in) {
			in.doing = savingBacklog
			r.reach(atStageSave)
		}
	case e.Kind == control.EventRestoreBegin:
		if in.restores++; in.keyed && in.restores > 1 {
			in.doing = restoringAgain
			r.reach(atRestore)
		}
	case e.Checkpoint == nil:
	case e.Checkpoint.Kind == control.CheckpointSaved:
		r.followSave(in, e.Checkpoint.Step)
	case e.Checkpoint.Kind == control.CheckpointRestored:
		r.followRestore(in, e.Checkpoint.Step, e.Checkpoint.From)
	case e.Checkpoint.Kind == control.CheckpointStopped:
		r.blame(r.store.checkSaved(in.dir, in.step))
	case e.Checkpoint.Kind == control.CheckpointAbandoned:
		in.doing = ""
	}
}

func (r *observedRank) followSave(in *run, step int) {
	in.step = step
	if delete(r.insideStage, saveID{in.input, step}); in.doing == savingBacklog {
		r.count(string(savingBacklog))
		r.insideStage[saveID{in.input, step}], in.doing = r.job, resending
		r.reach(atResend)
	}
}

func (r *observedRank) followRestore(in *run, step int, from control.Source) {
	if from == control.FromMemory && step != in.step {
		r.blame(fmt.Errorf("a restore from memory goes to step %d, and rank %d last saved step %d", step, r.rank, in.step))
	}
	if in.firstStep < 0 {
		if in.firstStep = step; in.dir != "" {
			r.blame(r.store.checkResumed(in.dir, step))
		}
	}
	in.step, in.doing = step, ""
	saver := r.insideStage[saveID{in.input, step}]
	if saver == nil {
		return
	}
	r.count("a stage goes on from " + string(from))
	if saver.config.Ranks != r.config.Ranks {
		r.count("a stage goes on with another number of ranks")
	}
	if saver != r.job && saver.stoppedBySignal {
		r.count("a stage goes on after SIGTERM")
	}
}

// countDeath notes what a rank was doing when it crashed.
func (r *observedRank) countDeath() {
	if len(r.runs) > 0 && r.innermost().doing != "" {
		r.reached["a rank dies in "+string(r.innermost().doing)]++
	}
}
