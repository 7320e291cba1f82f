package series

import (
	"slices"
	"time"
)

const (
	// A job that saves waits until no host has joined for joinPause, since each change of size
	// costs a restart. It waits for at most longestJoinPause.
	joinPause, longestJoinPause = 2 * time.Second, 10 * time.Second
	// crashPause makes a burst of crashes count once against the limit on respawns.
	crashPause = 250 * time.Millisecond
)

// grow puts newcomers and the slots of crashed ranks to use, in the way that the program allows.
func (s *Series) grow() {
	if s.launches == nil || s.outcome != nil || s.stop != 0 || s.resigning {
		return
	}
	first, newcomers := s.launches[0], s.hostsThat((*host).idle)
	switch {
	case first.kind == Elastic:
		// With a launch for each host, none depends on another.
		for _, h := range newcomers {
			s.start(Start{Added: true, Reason: Join}, []*host{h}, anySlot)
		}
		for i, h := range s.dueForRespawn() {
			s.start(Start{Added: true, Reason: Respawn, Respawn: i == 0}, []*host{h}, func(s slot) bool { return s.crashed })
		}
	case first.kind != Saving || first.restart != "":
	case len(newcomers) > 0:
		byTime := func(a, b *host) int { return int(a.offeredAt - b.offeredAt) }
		earliest, latest := slices.MinFunc(newcomers, byTime).offeredAt, slices.MaxFunc(newcomers, byTime).offeredAt
		if s.due(min(latest+joinPause, earliest+longestJoinPause)) {
			s.askToSave(first, Join, false)
		}
	case len(s.dueForRespawn()) > 0:
		s.askToSave(first, Respawn, true)
	}
}

func anySlot(slot) bool { return true }

// dueForRespawn returns the hosts with crashed ranks, once it is time to replace those.
func (s *Series) dueForRespawn() []*host {
	earliest := time.Duration(-1)
	hosts := s.hostsThat(func(h *host) (crashed bool) {
		for _, slot := range h.slots {
			if h.usable() && slot.crashed {
				if crashed = true; earliest < 0 || slot.crashedAt < earliest {
					earliest = slot.crashedAt
				}
			}
		}
		return crashed
	})
	if len(hosts) == 0 || !s.due(earliest+crashPause) || !s.mayRespawn() {
		return nil
	}
	return hosts
}

func (s *Series) mayRespawn() bool {
	if s.respawns >= s.config.RespawnLimit && s.config.RespawnLimit > 0 && !s.toldOfLimit {
		s.toldOfLimit = true
		s.log("lost ranks have been replaced %s, and are not replaced again (see --respawn)", count(s.respawns, "time"))
	}
	return s.respawns < s.config.RespawnLimit
}

func (s *Series) askToSave(l *launch, reason Reason, respawn bool) {
	if l.restart == "" {
		l.restart, l.respawn = reason, respawn
		s.log("saving the work, to go on at another size")
		s.emit(AskToSave{l.id})
	}
}
