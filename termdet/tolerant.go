package termdet

import (
	"encoding/binary"
	"slices"

	"github.com/ftrun/ftrun/internal/set"
)

// tolerant is Algorithms 5-10. Line numbers in comments are the paper's.
type tolerant struct {
	ring
	next int
	// count holds, for each j, sent to j minus received from j, since the start.
	count tally
	// crashed holds the crashes that the token has been told of, and report those
	// that it has not.
	crashed, report set.Set
	// backup is the last token sent. Its counters are in backupCount, encoded as
	// on the wire, so that a hop touches an eighth of the memory or less.
	backup      Token
	backupCount []byte
}

// NewFaultTolerant returns the detector for one node of a ring in which any
// nodes may crash. Its token holds a counter for each node. It panics unless
// 0 <= node < size.
func NewFaultTolerant(node, size int) Detector {
	// Algorithm 5.
	d := &tolerant{ring: newRing(node, size), next: (node + 1) % size, count: newTally(size), backup: Token{Black: node}}
	// All zeros, with room that spares a small ring's hop an allocation.
	d.backupCount = binary.AppendUvarint(make([]byte, 1, min(size, 1024)+16), uint64(size-1))
	if node == 0 {
		d.held, d.holding = Token{Black: size - 1, Seq: 1, Count: make([]int64, size)}, true
	}
	return d
}

func (d *tolerant) knowsCrashed(j int) bool { return d.crashed.Has(j) || d.report.Has(j) }

// Send is Algorithm 6.
func (d *tolerant) Send(j int) (uint64, bool) {
	d.checkSend(j)
	if d.knowsCrashed(j) || slices.Contains(d.held.Crashed, j) {
		return 0, false
	}
	d.count.add(j, 1)
	return d.seq, true
}

// Receive is Algorithm 7. It also drops messages from nodes in report, which is
// as safe as counting them and lets a transport close the link.
func (d *tolerant) Receive(j int, seq uint64) bool {
	d.mustHold(j)
	if d.knowsCrashed(j) {
		return false
	}
	d.wake(j, seq)
	d.count.add(j, -1)
	return true
}

func (d *tolerant) Passive() Effect {
	d.passive = true
	if d.next == d.i {
		return d.lastSurvivor()
	}
	return d.receiveToken()
}

// Token is line 1 of Algorithm 8. Of two tokens for one round, the first stays.
func (d *tolerant) Token(t Token) (Effect, error) {
	if err := d.check(t, d.n); err != nil {
		return Effect{}, err
	}
	if t.Seq != d.seq+1 || d.holding || d.announced {
		return Effect{}, nil
	}
	d.held, d.holding = t, true
	return d.receiveToken(), nil
}

// receiveToken is the rest of Algorithm 8. Nothing of a held token is merged
// into the node before it is passive.
func (d *tolerant) receiveToken() Effect {
	t, ok := d.release()
	if !ok {
		return Effect{}
	}
	d.black = d.furthest(d.black, t.Black) // lines 2-5
	crashedT := set.Set(t.Crashed).Minus(d.crashed)
	d.crashed = d.crashed.Union(crashedT)
	d.report = d.report.Minus(crashedT)
	if d.black == d.i || len(d.report) == 0 { // lines 6-9
		t.Count[d.i] = d.count.outside(d.crashed)
	}
	if d.black == d.i && d.sumOverAlive(t.Count) == 0 { // lines 10-15
		return d.announce()
	}
	if crashedT.Has(d.next) { // lines 16-17
		if d.newSuccessor(); d.next == d.i {
			return d.lastSurvivor()
		}
	}
	if d.next < d.i { // lines 18-19
		t.Seq++
	}
	if len(d.report) > 0 { // lines 20-24
		crashedT = crashedT.Union(d.report)
		t.Black = d.i
		d.crashed, d.report = d.crashed.Union(d.report), nil
	} else {
		t.Black = d.furthest(d.black, d.next)
	}
	t.Crashed = crashedT
	d.backup.Crashed, d.backup.Black, d.backup.Seq = slices.Clone(t.Crashed), t.Black, t.Seq // lines 25-29
	d.backupCount = appendCounters(d.backupCount[:0], t.Count)
	d.black = d.i
	d.seq++
	return Effect{Action: Forward, To: d.next, Token: t}
}

// Crash is Algorithm 9.
func (d *tolerant) Crash(j int) Effect {
	d.checkCrash(j)
	if d.knowsCrashed(j) {
		return Effect{}
	}
	d.report = d.report.With(j)
	if j != d.next || d.announced {
		return Effect{}
	}
	if d.newSuccessor(); d.next == d.i {
		return d.lastSurvivor()
	}
	if d.seq > 0 || d.next < d.i { // lines 6-11
		d.backup.Crashed = d.report.Union(d.backup.Crashed)
		d.backup.Black = d.i
		if d.next < d.i {
			d.backup.Seq = d.seq + 1
		}
		t := d.backup.Clone()
		t.Count, _, _ = readCounters(nil, d.n, d.backupCount)
		return Effect{Action: Backup, To: d.next, Token: t}
	}
	return Effect{}
}

// newSuccessor is Algorithm 10 without lines 4-7, which are lastSurvivor.
func (d *tolerant) newSuccessor() {
	d.next = (d.next + 1) % d.n
	for d.next != d.i && d.knowsCrashed(d.next) {
		d.next = (d.next + 1) % d.n
	}
	if d.black != d.i {
		d.black = d.furthest(d.black, d.next)
	}
}

// lastSurvivor announces once a node that is alone is passive.
func (d *tolerant) lastSurvivor() Effect {
	if !d.passive || d.announced {
		return Effect{}
	}
	d.crashed, d.report = d.crashed.Union(d.report), nil // line 6
	return d.announce()
}

func (d *tolerant) announce() Effect {
	d.announced, d.held, d.holding = true, Token{}, false
	return Effect{Action: Announce, Crashed: slices.Clone(d.crashed.Union(d.report))}
}

// sumOverAlive adds the counters of the nodes that are not in crashed.
func (d *tolerant) sumOverAlive(counters []int64) (sum int64) {
	for _, c := range counters {
		sum += c
	}
	for _, j := range d.crashed {
		sum -= counters[j]
	}
	return sum
}
