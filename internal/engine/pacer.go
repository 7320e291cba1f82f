package engine

import (
	"time"

	"github.com/ftrun/ftrun/internal/clock"
)

// A pacer spaces the waves that the root of the tree detector opens. While work is sparse,
// nearly all ranks are passive, and each wave would otherwise follow the last at once.
type pacer struct {
	mu      *Mutex
	clock   clock.Clock
	longest time.Duration

	// began is when the phase did, opened when its latest wave did, and sent when this rank
	// last passed work on.
	began, opened, sent time.Time
	// timer is set during a pause.
	timer clock.Timer
}

// The time between two waves is this share of the phase's age, so the phase ends no more than
// that much later than it could.
const pauseShare = 16

// begin notes the start of a phase, and so of its first wave.
func (p *pacer) begin() {
	p.began = time.Now()
	p.opened = p.began
}

// pace calls open when the next wave is due, in place of any that waits.
func (p *pacer) pace(open func()) {
	p.cancel()
	now := time.Now()
	interval := min(now.Sub(p.began)/pauseShare, p.longest)
	// Work that has just left here is likely to go on elsewhere.
	pause := max(interval-now.Sub(p.opened), interval/2-now.Sub(p.sent))
	// The runtime's timers would round up to a millisecond.
	if pause = pause.Truncate(time.Millisecond); pause <= 0 {
		p.opened = now
		open()
		return
	}
	var timer clock.Timer
	timer = p.clock.AfterFunc(pause, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.timer == timer {
			p.pace(open)
		}
	})
	p.timer = timer
}

func (p *pacer) cancel() {
	if p.timer != nil {
		p.timer.Stop()
		p.timer = nil
	}
}
