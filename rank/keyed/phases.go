package keyed

import (
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/rank"
)

// phases runs a stage that sends, as a series of phases with a save between each two.
//
// A rank that sees a save due pauses, and tells the others to. A paused rank only puts what arrives
// in its backlog, so the phase soon ends, and by then no message is on its way. All that is left of
// the stage is then in the backlogs, which are saved with the maps. The next phase begins by sending
// them again, each message to wherever its key lives by then.
type phases struct {
	*Program
	handlers *rank.Handlers
	queues   []queue
	// sending says that a phase is open.
	sending bool

	alarm  engine.Alarm
	paused bool
	// order is that of the backlog, whose messages are in the queues.
	order   []run
	pauseAt *rank.Sender[pause]
	// neighbours are this rank's in a binary tree of the survivors, along which a pause spreads.
	neighbours []int
	// keeper is the part in which this rank saves its backlog, or -1 if it has none and so gets no work.
	keeper int

	source    source
	lookahead lookahead
}

type pause bool

func (ph *phases) init(p *Program) {
	ph.Program, ph.handlers, ph.keeper = p, rank.NewHandlers(p.w), -1
	ph.alarm = p.engine().NewAlarm(min(groupTime, p.job.Interval))
	ph.pauseAt = rank.Handle(ph.handlers, func(int, pause) error {
		ph.pause()
		return nil
	})
	alive := p.w.Alive()
	place := slices.Index(alive, p.w.Rank())
	for _, other := range []int{(place - 1) / 2, 2*place + 1, 2*place + 2} {
		if other != place && other < len(alive) {
			ph.neighbours = append(ph.neighbours, alive[other])
		}
	}
	for number := range p.state.Blocks() {
		// A part without a map is best, so that the backlog changes none.
		if ph.keeper < 0 || number%partsPerBlock == 0 {
			ph.keeper = number
		}
	}
	ph.source.init(ph)
}

func (ph *phases) pause() {
	if !ph.paused {
		ph.paused = true
		for _, other := range ph.neighbours {
			_ = ph.pauseAt.Send(other, true) // A failure also fails the phase.
		}
	}
}

// working reports whether the program's functions may be called.
func (ph *phases) working() bool { return !ph.paused && ph.failure == nil }

// The program's functions are called in groups of at most groupCalls, after each of which the rank looks
// whether to pause. If they are slow, an alarm ends the group after groupTime.
const (
	groupCalls = 1024
	groupTime  = 50 * time.Millisecond
)

// interrupted reports whether a group must end early.
func (ph *phases) interrupted() bool { return ph.alarm.Rung() || ph.failure != nil }

// group has f call the program's function at least once. Only work leads to a pause, so a stage gets on
// however often it is saved.
func (ph *phases) group(f func()) {
	ph.alarm.Silence()
	ph.alarm.Arm()
	f()
	// After a crash the work will be done again, so the sooner the phase ends the better.
	if ph.state.Due() || ph.handlers.Doomed() {
		ph.pause()
	}
}

// postpone notes that so many messages were added to a handler's queue.
func (ph *phases) postpone(handler, count int) {
	if last := len(ph.order) - 1; last >= 0 && ph.order[last].handler == int64(handler) {
		ph.order[last].count += int64(count)
	} else if count > 0 {
		ph.order = append(ph.order, run{int64(handler), int64(count)})
	}
}

// run is a whole stage. plan, if not nil, is called on the first survivor, and its result is recorded.
// open is given that, also when the stage is resumed, and returns the stage's work.
func (ph *phases) run(description string, plan func() ([]byte, error), open func(planned []byte) work) error {
	planned, done := ph.replay(description)
	resumed := done && ph.journal.unfinished && !ph.journal.replaying()
	if ph.failure != nil || done && !resumed {
		return ph.failure
	}
	if !resumed {
		if plan != nil && ph.first() {
			var err error
			planned, err = plan()
			ph.Fail(err)
		}
		planned = ph.agree("calls "+description, planned).data
		ph.journal.add(description, planned)
	}
	if ph.failure != nil {
		return ph.failure
	}
	ph.stage = description
	defer func() { ph.stage = "" }()
	if ph.source.work = open(planned); resumed {
		ph.restoreBacklogs()
	} else {
		ph.source.begin()
	}
	for ph.failure == nil {
		ph.runPhase()
		// The pause has reached all ranks or none, since no message is left.
		if ph.journal.unfinished = ph.paused; !ph.paused {
			ph.endStep(false)
			break
		}
		ph.saveWithBacklog()
	}
	return ph.failure
}

func (ph *phases) runPhase() {
	order, send := ph.order, map[int64]func(count int){}
	for _, r := range order {
		if send[r.handler] == nil {
			send[r.handler] = ph.queues[r.handler].take()
		}
	}
	ph.order, ph.paused, ph.sending = nil, false, true
	for _, r := range order {
		send[r.handler](int(r.count))
	}
	ph.Fail(ph.handlers.Run())
	ph.sending = false
}

func (ph *phases) saveWithBacklog() {
	ph.source.postponeAll()
	if len(ph.order) > 0 {
		b := backlog{order: ph.order}
		for _, q := range ph.queues {
			b.messages = append(b.messages, q.list())
		}
		ph.state.Block(ph.keeper).backlog, ph.changed[ph.keeper] = b, true
		defer ph.clearBacklog(ph.keeper)
	}
	ph.endStep(true)
}

func (ph *phases) clearBacklog(number int) {
	ph.state.Block(number).backlog, ph.changed[number] = backlog{}, true
}

// restoreBacklogs queues the messages of all the parts that this rank has been dealt.
func (ph *phases) restoreBacklogs() {
	for number, part := range ph.state.Blocks() {
		if len(part.backlog.order) == 0 {
			continue
		}
		for handler, messages := range part.backlog.messages {
			ph.Fail(ph.queues[handler].restore(messages))
		}
		ph.order = append(ph.order, part.backlog.order...)
		ph.clearBacklog(number)
	}
}
