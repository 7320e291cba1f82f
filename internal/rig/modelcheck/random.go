// Package modelcheck is the model checker, which tests the production protocol
// alone, without the library around it. This package samples random schedules, and
// package explore visits every interleaving of a small job. One seed picks the job,
// its faults and every scheduling choice, so it replays a run.
//
// The network reorders and delays without bound and loses packets of dead ranks.
// Crash reports come late and in any order, and a rank may die between any two
// effects. Package check judges each run.
package modelcheck

import (
	"fmt"
	"io"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
	"github.com/ftrun/ftrun/internal/set"
)

// A task is one entry of a queue: a packet for a rank, or else its turn to hear
// of crashes or to run its program.
type task struct {
	rank   int
	packet *model.Packet
	report bool
}

type process struct {
	*model.Rank
	status model.Status
	dead   bool
	// queued says that the program has a turn coming, and starved that its
	// receive will get no message.
	queued, starved bool
	// parked holds the packets that came while the rank was in its own code.
	parked []*model.Packet
	// unreported holds the crashes that the rank is yet to be told of.
	unreported []int
}

// A Sampler runs one seed at a time. The zero value is ready to use.
type Sampler struct {
	// Detectors, if set, are the only ones that run. That changes what a seed means.
	Detectors []model.Detector
	// Transcript, if set, gets a line for everything that happens.
	Transcript io.Writer
	// Tally adds up the runs so far.
	Tally Tally

	random    random
	plan      plan
	bias      bias
	judge     *check.Job
	violation *check.Violation
	ranks     []process
	queues    [queues][]task
	spare     []*model.Packet
	// inFlight counts the queued packets and reports.
	inFlight int
	// sent counts the basic messages of each step.
	sent            []int
	crashes, victim int
	actor           int
}

// Run runs the schedule of seed to its end, and returns nil if all went well.
func (s *Sampler) Run(seed uint64) (violation *check.Violation) {
	defer func() {
		if cause := recover(); cause != nil {
			violation = check.Contract.Broken("rank %d panicked: %v", s.actor, cause)
		}
	}()
	s.reset(seed)
	biasedEvents := 24 * (s.plan.size + 2) * len(s.plan.calls)
	limit := 100 * biasedEvents * s.plan.size
	for event := 0; s.violation == nil; event++ {
		switch {
		case event == limit:
			return check.Liveness.Broken("the run has not ended after %d events", limit)
		case event == biasedEvents:
			s.bias = fair()
		case event < biasedEvents && s.random.hits(s.plan.turn):
			s.bias = drawBias(&s.random, s.plan.size)
		}
		if s.doomed(s.plan.die) {
			s.crash(s.chooseVictim())
		}
		if s.inFlight == 0 {
			s.Observe(check.Event{Kind: check.Drained})
		}
		next, ok := s.take()
		if !ok {
			s.Observe(check.Event{Kind: check.Stopped})
			break
		}
		s.perform(next)
	}
	return s.violation
}

func (s *Sampler) reset(seed uint64) {
	s.random = random(seed)
	s.random = random(s.random.next()) // neighbouring seeds share no stretch of numbers
	detectors := s.Detectors
	if detectors == nil {
		detectors = usualDetectors
	}
	s.plan = drawPlan(&s.random, detectors)
	size := s.plan.size
	s.bias = drawBias(&s.random, size)
	s.judge, s.violation = check.NewJob(size, len(s.plan.calls), s.plan.detector.Bound()), nil
	s.sent = make([]int, len(s.plan.calls))
	s.inFlight, s.crashes, s.victim, s.actor = 0, 0, 0, 0
	for i := range s.queues {
		s.queues[i] = s.queues[i][:0]
	}
	s.ranks = make([]process, size)
	for rank := range s.ranks {
		s.ranks[rank].Rank = model.NewRank(rank, size, s.plan.detector, s.plan.hosts, s.plan.closesLinks)
		s.refresh(rank)
	}
	s.Tally.begin(&s.plan)
	if s.Transcript != nil {
		fmt.Fprintf(s.Transcript, "seed %d: %v\n", seed, &s.plan)
	}
}

func (s *Sampler) put(t task) {
	queue := programs
	if t.report {
		queue = reports
	} else if t.packet != nil {
		queue = int(t.packet.Kind)
	}
	if queue != programs {
		s.inFlight++
	}
	if t.rank == s.bias.slow || queue != programs && s.random.hits(s.plan.straggles) {
		queue = laggard
	}
	s.queues[queue] = append(s.queues[queue], t)
}

func (s *Sampler) take() (task, bool) {
	var upTo [queues]int
	total := 0
	for i := range s.queues {
		if len(s.queues[i]) > 0 {
			total += s.bias.weights[i]
		}
		upTo[i] = total
	}
	if total == 0 {
		return task{}, false
	}
	i := 0
	for ticket := s.random.below(total); ticket >= upTo[i]; {
		i++
	}
	queue := s.queues[i]
	last := len(queue) - 1
	at := last
	if last > 0 && !s.random.hits(s.bias.newest) {
		at = s.random.below(len(queue))
	}
	t := queue[at]
	queue[at], s.queues[i] = queue[last], queue[:last]
	if t.report || t.packet != nil {
		s.inFlight--
	}
	return t, true
}

func (s *Sampler) perform(t task) {
	p := &s.ranks[t.rank]
	switch {
	case t.packet != nil:
		s.arrive(t.packet)
	case p.dead:
	case t.report:
		s.report(t.rank)
	default:
		p.queued = false
		s.runProgram(t.rank)
		s.refresh(t.rank)
	}
}

func (s *Sampler) arrive(packet *model.Packet) {
	switch p := &s.ranks[packet.To]; {
	case p.dead:
	case !p.status.Serving:
		p.parked = append(p.parked, packet)
		return
	case s.ranks[packet.From].dead && s.random.hits(s.plan.loss):
		s.Tally.LostPackets++
		if s.Transcript != nil {
			fmt.Fprintf(s.Transcript, "lost: %s\n", packet.Story())
		}
	default:
		s.apply(packet.To, model.Input{Move: model.Arrive, Packet: packet})
	}
	s.spare = append(s.spare, packet)
}

func (s *Sampler) report(rank int) {
	p := &s.ranks[rank]
	due := p.unreported
	if len(due) == 1 || !s.random.hits(s.plan.singly) {
		p.unreported = due[:0]
		s.apply(rank, model.Input{Move: model.Report, Dead: set.Of(due...)})
		return
	}
	at, last := s.random.below(len(due)), len(due)-1
	dead := due[at]
	due[at], p.unreported = due[last], due[:last]
	s.put(task{rank: rank, report: true})
	s.apply(rank, model.Input{Move: model.Report, Dead: set.Set{dead}})
}

func (s *Sampler) runProgram(rank int) {
	p, size := &s.ranks[rank], s.plan.size
	switch step := p.status.Step; p.status.Mode {
	case model.Computing:
		s.apply(rank, model.Input{Move: model.Begin, Call: s.chooseCall(step)})
	case model.Active:
		if size == 1 || s.sent[step] == s.plan.messages || s.random.hits(s.plan.rests) {
			s.apply(rank, model.Input{Move: model.Rest})
			return
		}
		s.sent[step]++
		s.apply(rank, model.Input{Move: model.Send, Peer: (rank + s.random.between(1, size-1)) % size})
	case model.Receiving:
		if p.starved = s.crashes > p.status.Lost && s.random.hits(s.plan.loss); !p.starved {
			s.apply(rank, model.Input{Move: model.Resume})
		}
	case model.Waiting, model.Done:
	}
}

func (s *Sampler) chooseCall(step int) model.Call {
	switch {
	case step == len(s.plan.calls) || s.random.hits(s.plan.returnEarly):
		return model.Return
	case s.random.hits(s.plan.receives):
		return model.Receive
	case s.random.hits(s.plan.strays):
		return drawStep(&s.random)
	}
	return s.plan.calls[step]
}

func (s *Sampler) apply(rank int, in model.Input) {
	if s.Transcript != nil {
		fmt.Fprintln(s.Transcript, in.Story(rank))
	}
	s.Tally.Events++
	s.actor = rank
	s.ranks[rank].Apply(in, s)
	s.refresh(rank)
}

// refresh queues what a rank can do now.
func (s *Sampler) refresh(rank int) {
	p := &s.ranks[rank]
	if p.dead {
		return
	}
	p.status = p.Status()
	mode := p.status.Mode
	p.starved = p.starved && mode == model.Receiving
	if !p.queued && !p.starved && mode != model.Waiting && mode != model.Done {
		p.queued = true
		s.put(task{rank: rank})
	}
	if p.status.Serving {
		for _, packet := range p.parked {
			s.put(task{rank: rank, packet: packet})
		}
		p.parked = p.parked[:0]
	}
}
