package termdet

import "errors"

// sensitive is Algorithms 1-4.
type sensitive struct {
	ring
	// count is sent minus received since the token last left.
	count int64
}

// NewFailureSensitive returns the detector for one node of a ring in which no
// node crashes. Its token holds a single counter. It panics unless
// 0 <= node < size.
func NewFailureSensitive(node, size int) Detector {
	d := &sensitive{ring: newRing(node, size)}
	if node == 0 {
		// Algorithm 1. Receiving this token does what its lines 3-4 do, and also
		// lets a ring of one announce.
		d.held, d.holding = Token{Black: size - 1, Count: []int64{0}}, true
	}
	return d
}

// Send is Algorithm 2.
func (d *sensitive) Send(j int) (uint64, bool) {
	d.checkSend(j)
	d.count++
	return d.seq, true
}

// Receive is Algorithm 3.
func (d *sensitive) Receive(j int, seq uint64) bool {
	d.mustHold(j)
	d.wake(j, seq)
	d.count--
	return true
}

func (d *sensitive) Passive() Effect {
	d.passive = true
	return d.receiveToken()
}

func (d *sensitive) Token(t Token) (Effect, error) {
	if err := d.check(t, 1); err != nil {
		return Effect{}, err
	}
	if len(t.Crashed) > 0 {
		return Effect{}, errors.New("termdet: token reports crashes to a failure-sensitive ring")
	}
	d.held, d.holding = t, true
	return d.receiveToken(), nil
}

func (d *sensitive) Crash(j int) Effect {
	d.checkCrash(j)
	return Effect{}
}

// receiveToken is Algorithm 4.
func (d *sensitive) receiveToken() Effect {
	t, ok := d.release()
	if !ok {
		return Effect{}
	}
	t.Count[0] += d.count
	d.black = d.furthest(d.black, t.Black)
	if t.Count[0] == 0 && d.black == d.i {
		d.announced = true
		return Effect{Action: Announce}
	}
	next := (d.i + 1) % d.n
	t.Black = d.furthest(d.black, next)
	d.count, d.black = 0, d.i
	d.seq++
	t.Seq = d.seq // only names the round for an observer
	return Effect{Action: Forward, To: next, Token: t}
}
