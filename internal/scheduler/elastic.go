package scheduler

import "slices"

// In a job that has a directory, an elastic map is a farm. Further launches of the program run
// beside the first, each with a mesh of its own, and their ranks enter the same map.

// IsFarm reports whether further launches can join the job's map.
func (s *Scheduler) IsFarm() bool { return s.farm != nil && s.farm.stage == assigning }

// FarmIsOver reports whether a farm has no tasks left for any launch.
func (s *Scheduler) FarmIsOver() bool { return s.farm != nil && s.farm.stage > assigning }

// AddRanks makes room for the ranks of a further launch, and returns the first one's number.
func (s *Scheduler) AddRanks(hosts []Host) (first int) {
	first = len(s.Hosts)
	s.Hosts = append(s.Hosts, hosts...)
	s.dead, s.mapOf = append(s.dead, make([]bool, len(hosts))...), append(s.mapOf, make([]*mapState, len(hosts))...)
	for rank := first; rank < len(s.Hosts); rank++ {
		s.farm.addWorker(rank)
	}
	return first
}

// onlyMap refuses a call that would otherwise get the results of another.
const onlyMap = "an elastic map must be the program's only map"

// enterFarm takes the Open of a rank that was added, or that calls the map again after a crash.
func (m *mapState) enterFarm(w *worker, plan Plan) {
	switch own := m.plan; {
	case m.dead[w.rank]:
		// Its launch has given up waiting for it, so nobody would take its tasks back.
	case !plan.Elastic || plan.function() != own.function() || w.slots > 0 && plan.Recoveries <= w.recoveries:
		m.reply(w.rank, Reply{Over: true, Error: onlyMap})
	case plan.Inputs != own.Inputs || plan.Params != own.Params || plan.Type != own.Type:
		m.reply(w.rank, Reply{Over: true, Error: onlyMap + ", with the same tasks on every host"})
	case m.stage == over:
		w.slots, w.recoveries = plan.Slots, plan.Recoveries
		m.reply(w.rank, m.lastReply)
	default:
		w.slots, w.recoveries = plan.Slots, plan.Recoveries
		m.countRank(w, 1)
		if m.limit != 0 {
			m.reply(w.rank, Reply{Limit: m.limit})
		}
		m.assignAll()
	}
}

// Drain gives some ranks of a farm no more tasks.
func (s *Scheduler) Drain(ranks []int) {
	for _, rank := range ranks {
		if w := s.farm.worker(rank); !w.draining {
			// Other hosts must not leave a task to one that takes none.
			if w.slots > 0 {
				s.farm.countRank(w, -1)
			}
			w.draining = true
		}
	}
	if s.farm.stage == assigning {
		s.farm.trustAllIfNoneIsUsable()
		s.farm.assignAll()
		s.farm.closeWhenDone()
	}
}

// Busy reports whether any of some ranks of a farm holds a task.
func (s *Scheduler) Busy(ranks []int) bool {
	return slices.ContainsFunc(ranks, func(rank int) bool { return len(s.farm.worker(rank).tasks) > 0 })
}
