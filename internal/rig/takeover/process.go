package takeover

import "time"

// A host is a machine with one member. A machine that comes back is a new host.
type host struct {
	*world
	name  string
	slots int
	// founder is its place among the first hosts, from 1, or else zero.
	founder int
	// rate is that of its clock, which also runs during a pause.
	rate float64
	// unfit says that no agent can start there.
	unfit bool

	member *member
	// agents holds those that are alive.
	agents    []*agent
	processes []*process
	mount     mount

	dead, paused bool
	// Until partedUntil it reaches only the other hosts that are parted.
	partedUntil time.Duration
	// stalledUntil is when the latest stall of any of its processes ends.
	stalledUntil time.Duration
}

func (h *host) uptime() time.Duration { return time.Duration(float64(h.now) * h.rate) }

// A process runs events while it is neither dead nor stopped.
type process struct {
	*host
	// frozen is the work of a rank's agent, and stalled that of a fault.
	exited, frozen, stalled bool
	// deferred holds the events that have come while it was stopped.
	deferred []func()
}

func (h *host) newProcess() *process {
	p := &process{host: h}
	h.processes = append(h.processes, p)
	return p
}

func (p *process) runs() bool { return !p.exited && !p.frozen && !p.stalled && !p.paused }

func (p *process) do(run func()) {
	switch {
	case p.exited:
	case p.runs() && len(p.deferred) == 0:
		run()
	default:
		p.deferred = append(p.deferred, run)
	}
}

func (p *process) catchUp() {
	for p.runs() && len(p.deferred) > 0 {
		run := p.deferred[0]
		p.deferred = p.deferred[1:]
		run()
	}
}

// after measures the delay on the host's clock.
func (p *process) after(delay time.Duration, run func()) {
	const rounding = 2 * time.Nanosecond
	p.schedule(p.now+time.Duration(float64(delay)/p.rate)+rounding, p, run)
}

// every runs a function at each tick, for as long as that returns true.
func (p *process) every(interval time.Duration, run func() (again bool)) {
	var tick func()
	tick = func() {
		if run() {
			p.after(interval, tick)
		}
	}
	p.after(interval, tick)
}

// A watch is the launcher's clock that leaves out its owner's stalls.
type watch struct {
	host             *host
	lastTick, atTick time.Duration
}

func newWatch(h *host) watch { return watch{host: h, lastTick: h.uptime()} }

func (c *watch) read() time.Duration {
	return c.atTick + min(c.host.uptime()-c.lastTick, 2*c.host.tick)
}

func (c *watch) advance() time.Duration {
	c.atTick, c.lastTick = c.read(), c.host.uptime()
	return c.atTick
}
