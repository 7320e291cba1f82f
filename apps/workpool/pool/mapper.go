package pool

import (
	"cmp"
	"context"
	"errors"
	"reflect"
	"slices"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/goexit"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/rank"
)

// A mapper is one rank's part in a map. Its state belongs to the goroutine that
// called Map, which alone speaks to the scheduler. Tasks, timers and replies post to it.
//
// If attempts run on one thread, waking that goroutine and then the thread again would take longer than a
// short task. The thread then ends its attempt and begins the next by itself, and the two take turns.
type mapper[In, Out any] struct {
	w             *rank.World
	rank          *engine.Engine
	scheduler     schedulerClient
	stopListening func()
	job           MapJob[In, Out]
	slots         int
	keys          []scheduler.Key
	// life ends when Map returns.
	life   context.Context
	end    func()
	events eventQueue
	// attempts is set in that case, and turn then holds a value while either uses the state.
	attempts chan func()
	turn     chan struct{}

	coding sync.Mutex
	codec  *codec.Codec[Out]

	// waiting holds the tasks that have no slot yet, and returnTimer returns them.
	waiting     []queuedTask
	returnTimer *time.Timer
	running     []*attempt
	// limit is the time limit that the scheduler has worked out, if any.
	limit time.Duration
	over  *scheduler.Reply
	page  *scheduler.Page
	// results and failures hold the outcomes that have been collected.
	results  []Out
	failures []Failure
}

// A queuedTask is to begin, or else go back to the scheduler, by the time that it is due.
type queuedTask struct {
	task int
	due  time.Time
}

// An eventQueue passes functions to one goroutine, in order, and never blocks the sender.
type eventQueue struct {
	mu     sync.Mutex
	posted []func()
	wake   chan struct{}
}

func (t *eventQueue) post(f func()) {
	t.mu.Lock()
	t.posted = append(t.posted, f)
	t.mu.Unlock()
	select {
	case t.wake <- struct{}{}:
	default:
	}
}

func (t *eventQueue) take() (posted []func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	posted, t.posted = t.posted, nil
	return posted
}

func newMapper[In, Out any](w *rank.World, job MapJob[In, Out], results *codec.Codec[Out]) *mapper[In, Out] {
	m := &mapper[In, Out]{w: w, rank: engineOf(w), job: job, slots: cmp.Or(job.Parallel, 1), keys: job.keys(), codec: results}
	m.results = make([]Out, 0, len(job.Inputs))
	m.life, m.end = context.WithCancel(context.Background())
	m.events.wake = make(chan struct{}, 1)
	m.attempts, m.turn = m.rank.Service.Attempts, make(chan struct{}, 1)
	m.scheduler = schedulerOf(m.rank)
	m.stopListening = m.scheduler.listen(func(r scheduler.Reply) { m.events.post(func() { m.hear(r) }) })
	return m
}

func (m *mapper[In, Out]) leave() {
	m.stopListening()
	m.end()
}

func (m *mapper[In, Out]) inTurn(f func()) {
	if m.attempts != nil {
		m.turn <- struct{}{}
		defer func() { <-m.turn }()
		m.rank.Mu.AwaitTurn()
	}
	f()
}

// await runs events until done, or until the rank can do no more.
func (m *mapper[In, Out]) await(done func() bool) error {
	for !done() {
		select {
		case <-m.events.wake:
		case <-m.rank.Lifecycle.Ended():
		}
		// Both may be ready, and chance must not choose.
		select {
		case <-m.rank.Lifecycle.Ended():
			// Any call now gives the reason, or ends a rank that a test has killed.
			return cmp.Or(m.w.Barrier(), rank.ErrFinished)
		default:
		}
		for _, f := range m.events.take() {
			m.inTurn(f)
		}
	}
	return nil
}

// work runs what the scheduler deals, until the map is over.
func (m *mapper[In, Out]) work(plan scheduler.Plan) error {
	m.scheduler.ask(scheduler.Request{Open: &plan})
	if err := m.await(func() bool { return m.over != nil }); err != nil {
		return err
	}
	if m.over.Error != "" {
		return errors.New(m.over.Error)
	}
	return nil
}

func (m *mapper[In, Out]) fetch(first int) (scheduler.Page, error) {
	m.page = nil
	m.scheduler.ask(scheduler.Request{Fetch: &first})
	if err := m.await(func() bool { return m.page != nil }); err != nil {
		return scheduler.Page{}, err
	}
	return *m.page, nil
}

func (m *mapper[In, Out]) hear(r scheduler.Reply) {
	switch {
	case r.Over:
		m.over, m.waiting = &r, nil
	case r.Page != nil:
		m.page = r.Page
	case r.Stored != nil:
		for _, a := range m.running {
			if a.task == r.Stored.Task {
				a.streams[r.Stored.Stream].stored()
			}
		}
	case r.Limit != 0:
		m.limit = r.Limit
		for _, a := range m.running {
			a.stopwatch.limitTo(m.limit)
		}
	case r.KeysFrom != nil:
		keys := m.keys[*r.KeysFrom:]
		m.scheduler.ask(scheduler.Request{Keys: keys[:min(len(keys), scheduler.KeysPerRequest)]})
	case r.Halt:
		for _, a := range m.running {
			a.cancel(ErrHalted)
		}
	case r.Tasks != nil:
		due := time.Now().Add(scheduler.PrefetchTimeout)
		for _, task := range r.Tasks {
			m.waiting = append(m.waiting, queuedTask{task, due})
		}
		m.fillSlots(scheduler.Request{})
	}
}

// fillSlots begins what can begin. The first Begin is piggybacked on report, if that has an End.
func (m *mapper[In, Out]) fillSlots(report scheduler.Request) {
	for len(m.waiting) > 0 && len(m.running) < m.slots {
		task := m.waiting[0].task
		m.waiting = m.waiting[1:]
		if report.Begin = new(m.job.label(task)); m.keys != nil {
			report.Begin.Key = m.keys[task]
		}
		m.scheduler.ask(report)
		report = scheduler.Request{}
		m.begin(task)
	}
	if report.End != nil {
		m.scheduler.ask(report)
	}
	if len(m.waiting) > 0 && m.returnTimer == nil {
		m.returnTimer = time.AfterFunc(time.Until(m.waiting[0].due), func() { m.events.post(m.returnOverdue) })
	}
}

func (m *mapper[In, Out]) returnOverdue() {
	if m.returnTimer = nil; len(m.waiting) > 0 && !time.Now().Before(m.waiting[0].due) {
		var tasks []int
		for _, queued := range m.waiting {
			tasks = append(tasks, queued.task)
		}
		m.waiting = nil
		m.scheduler.ask(scheduler.Request{Return: tasks})
	}
	m.fillSlots(scheduler.Request{})
}

func (m *mapper[In, Out]) begin(task int) {
	a := newAttempt(m.life, task, func(chunk *scheduler.Chunk) {
		m.events.post(func() { m.scheduler.ask(scheduler.Request{Chunk: chunk}) })
	})
	m.running = append(m.running, a)
	if m.job.Timeout > 0 || m.job.TimeoutMedians > 0 {
		a.limitTime(m.job.Timeout, m.limit)
	}
	report := func(end scheduler.End) { m.events.post(func() { m.ended(a, end) }) }
	// ranktest.CrashHere, in a task, is meant for the rank.
	crash := func() { m.events.post(goexit.Crash) }
	run := func(ctx context.Context) ([]byte, error) {
		result, err := m.job.Run(ctx, m.job.Inputs[task])
		if err != nil {
			return nil, err
		}
		return m.encode(result)
	}
	if m.attempts == nil {
		go a.run(run, m.rank.Mu.AwaitTurn, report, crash)
		return
	}
	m.attempts <- func() {
		a.run(run, m.rank.Mu.AwaitTurn, func(end scheduler.End) {
			m.inTurn(func() {
				if m.life.Err() == nil {
					m.ended(a, end)
				}
			})
		}, crash)
	}
}

func (m *mapper[In, Out]) ended(a *attempt, end scheduler.End) {
	m.running = slices.DeleteFunc(m.running, func(other *attempt) bool { return other == a })
	a.release()
	m.fillSlots(scheduler.Request{End: &end})
}

func (m *mapper[In, Out]) encode(result Out) ([]byte, error) {
	m.coding.Lock()
	defer m.coding.Unlock()
	if sizeless[Out]() {
		return nil, nil
	}
	head, tail, err := m.codec.Encode(result)
	return slices.Concat(head, tail), err
}

func (m *mapper[In, Out]) decode(value []byte, result *Out) error {
	m.coding.Lock()
	defer m.coding.Unlock()
	if sizeless[Out]() {
		return nil
	}
	rest, err := m.codec.Decode(value, result)
	if err == nil && len(rest) > 0 {
		err = errors.New("stray bytes follow it")
	}
	return err
}

// sizeless reports whether a type has but one value, which need not travel.
func sizeless[T any]() bool { return reflect.TypeFor[T]().Size() == 0 }
