package scheduler

import (
	"fmt"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/set"
)

// A mapState is one map: its tasks, who holds them, and how they ended.
type mapState struct {
	*job
	plan  Plan
	stage stage
	// workers holds one for each of the map's ranks, in the order of their numbers.
	workers   []*worker
	hostNamed map[string]*hostState
	// absent counts the live ranks that have yet to enter.
	absent int
	queue
	median runningMedian
	// limit is the time limit that the median has given, if any.
	limit time.Duration
	// tasksFail says that tasks have failed on every host, and none has succeeded since.
	tasksFail bool
	// keys holds those of the first tasks, which keySource sends while a log is opened.
	keys      []Key
	keySource *worker
	// logPath is that of its log, from when it takes the log until a later map does.
	logPath string

	outcomes []Outcome
	// finished marks the tasks that need not run again.
	finished          []bool
	succeeded, failed int
	// failures holds the tasks that were given up and published, for a repeat of the map.
	failures map[int]*Failure
	// tally is shared with such a repeat. halted says that it has reached Plan.Halt.
	tally  *tally
	halted bool
	// keeping says that some task has asked to keep its output, and kept holds the
	// attempts that have, and whose ranks have died.
	keeping bool
	kept    map[int]*task
	// With KeepOrder, turn is the first task that is not yet published, and early holds
	// the finished tasks that wait for it.
	early  map[int]*task
	turn   int
	writer logWriter
	spool  spool
	// lastReply is the one that ended the map.
	lastReply Reply

	// ledgerName is empty if the map does not use the ledger. relaunched says that an earlier
	// launch has begun the map, and earlier holds its entries until they are replayed.
	ledgerName string
	relaunched bool
	earlier    [][]byte
}

type stage int

const (
	gathering stage = iota
	loading
	assigning
	closing
	over
)

// A worker is a rank's place in a map.
type worker struct {
	rank int
	host *hostState
	// slots is zero until the rank enters, and after its death.
	slots int
	// recoveries is that of the plan with which it last entered.
	recoveries uint64
	// tasks holds those that it has been assigned, whether or not they have begun.
	tasks []*task
	// prefetch is how many tasks it may hold beyond its slots.
	prefetch int
	// interrupted holds the tasks that it died in, if the user has not been told.
	interrupted []Label
	// draining says that the rank is about to leave.
	draining bool
}

// A task exists from when it is first assigned until it is published.
type task struct {
	label Label
	// attempts counts the times that it began, failures those that it ended badly,
	// and crashes those that its rank died and it may have been the cause.
	attempts, failures, crashes int
	failedOn                    []*hostState
	excuses                     []excuse
	// held says that the task is saved in the file of held tasks.
	held bool

	// The remaining fields describe the latest attempt.
	running, keep bool
	host          string
	began         time.Time
	took          time.Duration
	output        output
	value         []byte
	failure       *Failure
}

func newMapState(j *job, plan Plan) *mapState {
	m := &mapState{
		job: j, plan: plan,
		outcomes: make([]Outcome, plan.Tasks), finished: make([]bool, plan.Tasks), early: map[int]*task{},
		failures: map[int]*Failure{}, tally: new(tally), kept: map[int]*task{}, hostNamed: map[string]*hostState{},
		writer: logWriter{effects: j.effects, last: closed()},
	}
	ranks := set.Of(plan.Ranks...)
	if plan.Ranks == nil {
		ranks = set.Set{}.Complement(len(j.dead))
	}
	for _, rank := range ranks {
		if m.addWorker(rank); !j.dead[rank] {
			m.absent++
		}
	}
	// Teams share the memory by their sizes, so that none can use up another's.
	m.spool = spool{effects: j.effects, failed: m.end, limit: max(spoolBytes*len(ranks)/len(j.dead), ChunkBytes)}
	return m
}

// addWorker takes the ranks in the order of their numbers.
func (m *mapState) addWorker(rank int) *worker {
	name := m.Hosts[rank].Name
	if m.hostNamed[name] == nil {
		m.hostNamed[name] = &hostState{name: name, limit: firstLimit}
		m.hosts = append(m.hosts, m.hostNamed[name])
	}
	w := &worker{rank: rank, host: m.hostNamed[name]}
	m.workers = append(m.workers, w)
	return w
}

// worker returns nil for a rank that is not one of the map's.
func (m *mapState) worker(rank int) *worker {
	if i, found := slices.BinarySearchFunc(m.workers, rank, func(w *worker, rank int) int { return w.rank - rank }); found {
		return m.workers[i]
	}
	return nil
}

// warn says which team's map it is, since the tasks of several may look alike.
func (m *mapState) warn(text string) {
	if m.plan.Team != "" {
		text = m.plan.Team + ": " + text
	}
	m.effects.Warn(text)
}

// standing says how far a map has come that will not finish.
func (m *mapState) standing() string {
	text := countTasks(m.succeeded, m.failed, m.plan.Tasks)
	if m.plan.Log != "" {
		text += "; resume it from log " + m.plan.Log
	}
	return text
}

func (m *mapState) request(w *worker, r Request) {
	switch {
	case r.Open != nil:
		w.slots, w.recoveries = r.Open.Slots, r.Open.Recoveries
		m.countRank(w, 1)
		m.arrived()
	case r.Fetch != nil:
		m.reply(w.rank, Reply{Page: m.page(*r.Fetch)})
	case r.Keys != nil && m.stage == loading && w == m.keySource:
		m.keys = append(m.keys, r.Keys...)
		m.askForKeys()
	case m.stage != assigning:
	case r.Chunk != nil:
		if t := w.find(r.Chunk.Task); t != nil {
			m.takeChunk(w.rank, t, r.Chunk)
		}
	default:
		m.progress(w, r)
	}
}

func (m *mapState) takeChunk(rank int, t *task, c *Chunk) {
	receipt := func() {
		if m.stage == assigning {
			m.reply(rank, Reply{Stored: &Chunk{Task: c.Task, Stream: c.Stream}})
		}
	}
	if c.Keep {
		m.keep(t, c.Stream, c.Data, func() {})
		m.keepOutput(t, receipt)
	} else {
		m.keep(t, c.Stream, c.Data, receipt)
	}
}

// progress takes what a rank has done with its tasks.
func (m *mapState) progress(w *worker, r Request) {
	waiting := m.waiting()
	if r.End != nil {
		if t := w.release(r.End.Task); t != nil {
			m.ended(w.host, t, r.End)
			if w.prefetch = 0; w.host.failures == 0 {
				w.prefetch = m.prefetchAfter(w, r.End.Took)
			}
		}
	}
	if r.Begin != nil {
		if t := w.find(r.Begin.Task); t != nil {
			t.label, t.running, t.host, t.began = *r.Begin, true, w.host.name, time.Now()
			t.attempts++
		}
	}
	for _, number := range r.Return {
		if t := w.release(number); t != nil {
			w.prefetch = 0
			m.requeue(t)
		}
	}
	if m.waiting() > waiting || m.stalled && !m.congested() {
		m.assignAll()
	}
	m.assign(w)
	if h := w.host; h.doubtful != nil && !m.busy(h) {
		// No more is to be learnt of this host.
		m.settle(h)
		m.assignAll()
	}
	m.closeWhenDone()
}

// busy reports whether a rank of the host holds a task.
func (m *mapState) busy(h *hostState) bool {
	return slices.ContainsFunc(m.workers, func(w *worker) bool { return w.host == h && len(w.tasks) > 0 })
}

func (w *worker) find(number int) *task {
	for _, t := range w.tasks {
		if t.label.Task == number {
			return t
		}
	}
	return nil
}

func (w *worker) release(number int) *task {
	t := w.find(number)
	w.tasks = slices.DeleteFunc(w.tasks, func(other *task) bool { return other == t })
	return t
}

// arrived begins the map after the last rank, so that the first to come does not
// take the tasks of the others.
func (m *mapState) arrived() {
	if m.absent--; m.absent > 0 {
		return
	}
	m.stage = loading
	switch m.recall(); {
	case m.plan.Log != "":
		m.openLog()
	case m.relaunched:
		m.relaunch(nil)
	default:
		m.resetLedger(nil)
		m.begin()
	}
}

func (m *mapState) relaunch(log *logFile) {
	if err := m.replay(log); err != nil {
		m.end(err)
	} else {
		m.begin()
	}
}

func (m *mapState) begin() {
	m.stage = assigning
	m.halted = m.plan.Halt.reached(*m.tally)
	m.publishInTurn()
	m.assignAll()
	m.closeWhenDone()
}

func (m *mapState) keep(t *task, stream Stream, data []byte, stored func()) {
	if stream == Value {
		t.value = append(t.value, data...)
		stored()
	} else {
		m.spool.add(&t.output[stream], data, stored)
	}
}

// discard drops what an attempt has produced.
func (m *mapState) discard(t *task) {
	for stream := range t.output {
		m.spool.free(&t.output[stream])
	}
	t.running, t.keep, t.value = false, false, nil
}

func (m *mapState) ended(h *hostState, t *task, e *End) {
	for stream, tail := range e.Tails {
		m.keep(t, Stream(stream), tail, func() {})
	}
	if t.took, t.failure = e.Took, e.Failure; e.Failure != nil {
		if !slices.Contains(t.failedOn, h) {
			t.failedOn = append(t.failedOn, h)
		}
		if !m.doubts(t, h) {
			m.fail(t)
		}
		return
	}
	if m.plan.Medians > 0 {
		if median, changed := m.median.add(e.Took); changed {
			const longest = float64(1 << 62)
			m.limit = time.Duration(min(max(float64(median)*m.plan.Medians, 1), longest))
			m.replyAll(Reply{Limit: m.limit})
		}
	}
	m.succeededOn(h, t)
	m.finish(t, nil)
}

// fail counts the failure of a task's latest attempt.
func (m *mapState) fail(t *task) {
	if t.failures++; t.failures >= m.plan.Tries || m.halted {
		m.finish(t, t.failure)
		return
	}
	m.discard(t)
	m.requeue(t)
}

// crashed takes the death of one of the ranks of a map that is not over.
func (m *mapState) crashed(w *worker, death Death) {
	entered, tasks := w.slots > 0, w.tasks
	if entered {
		m.countRank(w, -1)
	}
	*w = worker{rank: w.rank, host: w.host}
	switch {
	case m.stage == gathering && !entered:
		m.arrived()
	case m.stage == loading && w == m.keySource:
		m.askForKeys()
	case m.stage == assigning:
		m.takeBack(w, tasks, death)
	}
	if m.lost() {
		m.abandon()
	}
}

// takeBack deals with the tasks that a rank held when it died.
func (m *mapState) takeBack(w *worker, tasks []*task, death Death) {
	m.trustAllIfNoneIsUsable()
	running := 0
	for _, t := range tasks {
		if t.running {
			running++
		}
	}
	for _, t := range tasks {
		blamed := t.running && !death.Blameless
		if blamed {
			t.crashes++
			m.commitCrash(t)
			m.effects.Warn(fmt.Sprintf("rank %d died while it ran %s", death.Rank, t.label))
		} else if t.running {
			w.interrupted = append(w.interrupted, t.label)
		}
		m.interrupt(t)
		// Of several tasks, any may be the cause. Each will run alone next time.
		if blamed && running == 1 && t.crashes >= m.plan.Crashes {
			t.took = time.Since(t.began)
			m.finish(t, &Failure{Kind: Crashed, Status: statusNone, Text: fmt.Sprintf("it crashed %s (%s)", count(t.crashes, "rank"), death.Cause)})
		} else {
			m.requeue(t)
		}
	}
	m.assignAll()
	m.closeWhenDone()
}

// statusNone stands for the exit status that a task never gave.
const statusNone = -1

func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
