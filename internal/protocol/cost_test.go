package protocol_test

import (
	"math/bits"
	"runtime"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/internal/topology"
	"github.com/ftrun/ftrun/termdet"
)

// A job is many nodes on a network that keeps order, and counts votes and verdicts.
type job struct {
	t       *testing.T
	members []*member
	dead    set.Set
	queue   []func()
	sent    int
}

type member struct {
	*protocol.Node
	job           *job
	rank, handled int
	// hops is the longest chain of votes and verdicts that has reached the node.
	hops int
	// peers lists those that it has sent a vote or a verdict to.
	peers []int
}

func newJob(t *testing.T, size int) *job {
	j := &job{t: t}
	for rank := range size {
		j.members = append(j.members, &member{Node: protocol.New(rank, size, protocol.FaultTolerant), job: j, rank: rank})
	}
	return j
}

func (m *member) post(to int, deliver func(*member)) {
	if !m.job.dead.Has(to) {
		m.job.queue = append(m.job.queue, func() { deliver(m.job.members[to]) })
	}
}

func (m *member) SendAgreement(to int, message agree.Message) {
	m.job.sent++
	m.handled, m.peers = m.handled+1, append(m.peers, to)
	hops := m.hops + 1
	m.post(to, func(receiver *member) {
		receiver.handled, receiver.hops = receiver.handled+1, max(receiver.hops, hops)
		receiver.Agreement(m.rank, message, receiver)
	})
}

func (m *member) SendToken(to int, step uint64, t termdet.Token, _ bool) {
	m.post(to, func(receiver *member) {
		if err := receiver.Token(m.rank, step, t, receiver); err != nil {
			m.job.t.Fatal(err)
		}
	})
}

func (m *member) OpenWave(children []int, step uint64, t termdet.Token) {
	for _, child := range children {
		m.SendToken(child, step, t, false)
	}
}

func (m *member) Announced() {
	for _, other := range m.job.members {
		other.hops = 0
	}
}

func (*member) Dead(int)              {}
func (*member) Decided(agree.Verdict) {}

// each lets every live node act, and then delivers all that follows.
func (j *job) each(act func(*member)) {
	for _, m := range j.members {
		if !j.dead.Has(m.rank) {
			act(m)
		}
	}
	j.drain()
}

func (j *job) drain() {
	for ; len(j.queue) > 0; j.queue = j.queue[1:] {
		j.queue[0]()
	}
}

// expectTree checks that a step has succeeded, along the tree alone.
func (j *job) expectTree(data string, perEdge, perRank int) {
	j.t.Helper()
	alive := len(j.members) - len(j.dead)
	j.each(func(m *member) {
		if o, ok := m.Outcome(); !ok || len(o.Lost) > 0 || o.Mismatch != nil || string(o.Data) != data {
			j.t.Fatalf("rank %d has %+v, %t", m.rank, o, ok)
		}
		if m.handled > perRank || m.hops > 2*bits.Len(uint(alive)) {
			j.t.Fatalf("rank %d handled %d messages, after %d hops", m.rank, m.handled, m.hops)
		}
		for _, peer := range m.peers {
			low, high := j.dead.PlaceOutside(min(peer, m.rank)), j.dead.PlaceOutside(max(peer, m.rank))
			if topology.Binomial.Parent(high) != low {
				j.t.Fatalf("%d sent to %d, off the tree", m.rank, peer)
			}
		}
		m.handled, m.hops, m.peers = 0, 0, nil
	})
	if j.sent < 2*(alive-1) || j.sent > perEdge*(alive-1) {
		j.t.Errorf("%d messages on %d edges", j.sent, alive-1)
	}
	j.sent = 0
}

func barrier(m *member) { m.BeginCollective("barrier", agree.Ready, nil, m) }

func (j *job) phase() {
	j.each(func(m *member) {
		if _, err := m.BeginPhase("work", m); err != nil {
			j.t.Fatal(err)
		}
	})
	j.each(func(m *member) { m.Passive(m) })
}

func TestStepsOfTenThousandRanksStayOnTheTree(t *testing.T) {
	const size, rootChildren = 10_000, 14
	j := newJob(t, size)
	j.each(barrier)
	j.expectTree("", 2, 2*rootChildren)

	j.each(func(m *member) {
		if m.rank != 8191 {
			barrier(m)
		} else {
			m.BeginCollective("barrier", agree.Ready, []byte("news"), m)
		}
	})
	j.expectTree("news", 2, 2*rootChildren)

	// All enter before any has its data, and children get theirs before parents.
	j.each(func(m *member) {
		if m.rank%2 == 0 {
			m.BeginCollective("sum", agree.Gathering, nil, m)
		} else {
			m.BeginCollective("sum", agree.Ready, nil, m)
		}
	})
	for _, m := range slices.Backward(j.members[1:]) {
		m.Ready(nil, m)
		j.drain()
	}
	j.members[0].Ready([]byte("total"), j.members[0])
	j.drain()
	j.expectTree("total", 2, 2*rootChildren)

	j.phase()
	j.expectTree("", 3, 3*rootChildren)
}

func TestNodeInAPhaseTakesLittleMemory(t *testing.T) {
	const size = 10_000
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	newJob(t, size).phase()
	runtime.ReadMemStats(&after)
	if each := (after.TotalAlloc - before.TotalAlloc) / size; each > size {
		t.Errorf("each of %d nodes allocated %d bytes", size, each)
	}
}

func TestTreeIsPlantedAgainAfterManyCrashes(t *testing.T) {
	const size, crashes = 2048, 200
	j := newJob(t, size)
	j.each(func(m *member) {
		if m.rank < size-1 {
			barrier(m)
		}
	})
	j.sent = 0
	for i := range crashes {
		j.dead = j.dead.With(10 * i)
		j.each(func(m *member) { m.Crash(set.Of(10*i), m) })
	}
	barrier(j.members[size-1])
	j.drain()
	if j.sent > 2*size {
		t.Errorf("agreeing on the crashes took %d messages", j.sent)
	}
	j.sent = 0
	j.each(func(m *member) {
		if o, _ := m.Outcome(); !slices.Equal(o.Lost, j.dead) {
			t.Fatalf("rank %d lost %v", m.rank, o.Lost)
		}
		m.handled, m.hops, m.peers = 0, 0, nil
	})
	j.each(barrier)
	j.expectTree("", 2, 22)
	j.phase()
	j.expectTree("", 3, 33)
}
