package keyed

import (
	"slices"
	"time"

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

	paused bool
	// order is that of the backlog, whose messages are in the queues.
	order   []run
	pauseAt *rank.Sender[bool]
	// neighbours are this rank's in a binary tree of the survivors, along which a pause spreads.
	neighbours []int
	// keeper is the part in which this rank saves its backlog, or -1 if it has none and so gets no work.
	keeper int

	source     source
	prefetcher prefetcher
}

// A queue is one handler's share of the backlog.
type queue interface {
	// list returns the messages for a save.
	list() list
	// restore adds the messages of a list that was restored.
	restore(list) error
	// take empties the queue, and returns a function that sends so many more of its messages.
	take() func(count int)
}

func (ph *phases) init(p *Program) {
	ph.Program, ph.handlers, ph.keeper = p, rank.NewHandlers(p.w), -1
	ph.pauseAt = rank.Handle(ph.handlers, func(int, bool) error {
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

// A stride is how many calls of one of the program's functions are made between two looks at the
// clock. It adapts to their length.
type stride int

const (
	maxStride  = 256
	strideTime = 250 * time.Microsecond
)

var clockOrigin = time.Now()

// now reads only the monotonic clock, which is twice as fast as time.Now.
func now() time.Duration { return time.Since(clockOrigin) }

// worked follows some calls that began at a time, and returns the time. Only work leads to a pause,
// so a stage gets on however often it is saved.
func (ph *phases) worked(s *stride, began time.Duration) time.Duration {
	ended := now()
	if took := ended - began; took < strideTime {
		*s = min(2**s, maxStride)
	} else {
		*s = max(*s*stride(strideTime)/stride(took), 1)
	}
	// After a crash the work will be done again, so the sooner the phase ends the better.
	if ph.state.Due() || ph.handlers.Doomed() {
		ph.pause()
	}
	return ended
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
		if plan != nil {
			planned = ph.fromFirst(func(first bool) ([]byte, error) {
				if !first {
					return nil, nil
				}
				return plan()
			})
		}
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
			return ph.endStep(ph.state.EndStep)
		}
		ph.saveWithBacklog()
	}
	return ph.failure
}

func (ph *phases) runPhase() {
	order, send := ph.order, make([]func(count int), len(ph.queues))
	for handler, q := range ph.queues {
		send[handler] = q.take()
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
	_ = ph.endStep(ph.state.Save) // That is ph.failure.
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

// An inbox is a handler of the phases, with its queue.
type inbox[T any] struct {
	phases *phases
	number int
	sender *rank.Sender[T]
	codec  *listCodec[T]
	queued []T
	// route sends a message to the rank that is to handle it.
	route func(T)
}

func (in *inbox[T]) init(ph *phases, codec *listCodec[T], route func(T), receive func([]T)) {
	in.phases, in.number, in.codec, in.route = ph, len(ph.queues), codec, route
	ph.queues = append(ph.queues, in)
	in.sender = rank.HandleBatches(ph.handlers, func(_ int, batch []T) error {
		receive(batch)
		return ph.failure
	})
}

func (in *inbox[T]) postpone(messages []T) {
	in.queued = append(in.queued, messages...)
	in.phases.postpone(in.number, len(messages))
}

func (in *inbox[T]) list() list { return in.codec.listOf(&in.queued) }

func (in *inbox[T]) restore(l list) error {
	messages, err := in.codec.decode(l)
	in.queued = append(in.queued, messages...)
	return err
}

func (in *inbox[T]) take() func(count int) {
	messages := in.queued
	in.queued = nil
	return func(count int) {
		for _, m := range messages[:count] {
			in.route(m)
		}
		messages = messages[count:]
	}
}
