package series

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// A host is a member as its coordinator sees it.
type host struct {
	Offered
	offeredAt time.Duration
	slots     []slot
	// departure is nil unless the host is leaving.
	departure *departure
}

// A slot has room for one rank.
type slot struct {
	// launch has a rank in it, or had.
	launch LaunchID
	// crashed says that this rank may be replaced, and since when.
	crashed   bool
	crashedAt time.Duration
}

// A departure is how far a host has come in leaving.
type departure struct {
	began                         time.Duration
	draining, drained, terminated bool
}

func (h *host) usable() bool { return h.departure == nil && h.Slots > 0 }

// idle reports whether none of the present launches has used the host.
func (h *host) idle() bool { return h.usable() && h.slots[0].launch == 0 }

// take gives a launch the slots that suit it.
func (h *host) take(id LaunchID, suits func(slot) bool) Share {
	share := Share{Host: h.Host}
	for i, s := range h.slots {
		if suits(s) {
			h.slots[i], share.Slots = slot{launch: id}, append(share.Slots, i)
		}
	}
	return share
}

// byPlace puts the first hosts in the order that the user gave them, and the others after those.
func byPlace(a, b *host) int {
	if (a.Founder == 0) != (b.Founder == 0) {
		return b.Founder - a.Founder
	}
	return cmp.Or(a.Founder-b.Founder, int(a.Host-b.Host))
}

func (s *Series) host(id HostID) *host {
	if i := slices.IndexFunc(s.hosts, func(h *host) bool { return h.Host == id }); i >= 0 {
		return s.hosts[i]
	}
	return nil
}

func (s *Series) hostsThat(holds func(*host) bool) []*host {
	return slices.DeleteFunc(slices.Clone(s.hosts), func(h *host) bool { return !holds(h) })
}

func (s *Series) offered(offer Offered) {
	s.hosts = append(s.hosts, &host{Offered: offer, offeredAt: s.now, slots: make([]slot, offer.Slots)})
	if slices.SortFunc(s.hosts, byPlace); s.launches != nil && offer.Slots > 0 {
		s.log("host %s joins, with %s", offer.Name, count(offer.Slots, "slot"))
	}
}

func (s *Series) leave(h *host) {
	if h != nil && h.departure == nil {
		h.departure = &departure{began: s.now}
		s.resigning = s.resigning || h.Own
		s.log("host %s is leaving", h.Name)
	}
}

// evacuate takes the work off the hosts that are leaving. A farm lets their tasks end, and a
// program that saves goes on without them. After the notice, or at once for any other program,
// their ranks get SIGTERM, which the others take for a crash.
//
// If the coordinator's own host leaves, the same goes for all hosts, since its successor
// starts afresh.
func (s *Series) evacuate() {
	if s.launches == nil || s.outcome != nil || s.stop != 0 {
		return
	}
	first := s.launches[0]
	if s.resigning {
		s.handOver(first)
		return
	}
	for _, h := range s.hosts {
		d := h.departure
		if d == nil || d.terminated || !s.runsRanks(h) {
			continue
		}
		if s.vacate(first, h, d) {
			d.terminated = true
			s.emit(Terminate{h.Host})
		}
	}
}

// vacate reports whether there is no more reason to wait for a host's ranks.
func (s *Series) vacate(first *launch, h *host, d *departure) bool {
	switch first.kind {
	case Elastic:
		if !d.draining {
			d.draining = true
			s.emit(Drain{h.Host})
		}
		return d.drained || s.due(d.began+s.config.DrainLimit)
	case Saving:
		s.askToSave(first, Leave, false)
		return s.due(d.began + s.config.SaveLimit)
	default:
		return true
	}
}

func (s *Series) handOver(first *launch) {
	ready := true
	for _, h := range s.hostsThat(s.runsRanks) {
		if h.departure == nil {
			h.departure = &departure{began: s.now}
		}
		ready = s.vacate(first, h, h.departure) && ready
	}
	if ready {
		s.cancelAll()
	}
}

func (s *Series) runsRanks(h *host) bool {
	return slices.ContainsFunc(s.launches, func(l *launch) bool { return slices.Contains(l.hosts, h.Host) })
}

// A Role is what a host does for the job.
type Role string

// The roles.
const (
	RoleRunning Role = "running"
	// RoleWaiting is that of a host which will soon get ranks.
	RoleWaiting Role = "waiting"
	// RoleSpare is that of one which gets ranks only if the job has to start again.
	RoleSpare   Role = "spare"
	RoleLeaving Role = "leaving"
)

// Role returns a host's role, as of the last step.
func (s *Series) Role(id HostID) Role {
	h := s.host(id)
	switch {
	case h == nil || h.departure != nil:
		return RoleLeaving
	case s.runsRanks(h):
		return RoleRunning
	case s.launches == nil:
		return RoleWaiting
	}
	// A program may take a moment to show its kind.
	const moment = time.Second
	if first := s.launches[0]; !h.idle() || first.running && first.kind == Fixed && s.now >= first.runningAt+moment {
		return RoleSpare
	}
	return RoleWaiting
}

func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
