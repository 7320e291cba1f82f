package modelcheck

import (
	"encoding"
	"fmt"

	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/model"
	"github.com/ftrun/ftrun/termdet"
)

// Send implements model.World. The sender may die instead.
func (s *Sampler) Send(p model.Packet) {
	if s.ranks[p.From].dead {
		return
	}
	if s.doomed(s.plan.dieSending[p.Kind]) {
		s.Tally.CrashesSending[p.Kind]++
		s.crash(p.From)
		return
	}
	if s.Transcript != nil {
		fmt.Fprintf(s.Transcript, "    %s\n", p.Story())
	}
	var packet *model.Packet
	if last := len(s.spare) - 1; last >= 0 {
		packet, s.spare = s.spare[last], s.spare[:last]
	} else {
		packet = new(model.Packet)
	}
	*packet = p
	s.Tally.countToken(p.Token)
	if s.plan.marshals {
		if err := remarshal(packet); err != nil {
			s.Observe(check.Event{Kind: check.Refused, Rank: p.From, Call: err.Error()})
		}
	}
	s.put(task{rank: p.To, packet: packet})
	if p.Kind == model.Verdict && p.Agreement.AlongTree() {
		s.relayed(p.From)
	}
	// The wave can then end without the rank, while others have begun to count anew.
	if t := p.Token; t.Kind == termdet.WhiteReport && (t.Seq > 1 || len(t.Crashed) > 0) && s.doomed(s.plan.dieReporting) {
		s.crash(p.From)
	}
}

// relayed follows a verdict down the tree. Deaths along its way can leave it with
// a leaf alone.
func (s *Sampler) relayed(from int) {
	if root := s.ranks[from].Root(); root != from {
		s.Tally.Relays++
		if s.ranks[root].dead {
			s.Tally.OrphanRelays++
		}
	}
	if s.doomed(s.plan.dieRelaying) {
		s.crash(from)
	}
}

// remarshal puts a packet through its encoding, if the protocol has one for it.
func remarshal(p *model.Packet) error {
	var value interface {
		encoding.BinaryAppender
		encoding.BinaryUnmarshaler
	}
	switch p.Kind {
	case model.Token:
		value = &p.Token
	case model.Vote, model.Verdict:
		value = &p.Agreement
	default:
		return nil
	}
	data, err := value.AppendBinary(nil)
	if err != nil {
		return err
	}
	return value.UnmarshalBinary(data)
}

// Observe implements model.World.
func (s *Sampler) Observe(e check.Event) {
	if s.violation != nil || (e.Kind < check.Crashed && s.ranks[e.Rank].dead) {
		return
	}
	if s.Transcript != nil {
		if story := e.Story(); story != "" {
			fmt.Fprintf(s.Transcript, "    %s\n", story)
		}
	}
	s.Tally.count(e)
	s.violation = s.judge.Observe(e)
	if e.Kind == check.Announced && s.doomed(s.plan.dieAnnouncing) {
		s.Tally.CrashesAnnouncing++
		s.crash(e.Rank)
	}
}

func (s *Sampler) doomed(o odds) bool { return s.crashes < s.plan.crashes && s.random.hits(o) }

// chooseVictim favours the ranks whose death is hardest: the leader, the one
// that acted last, and the neighbours of the previous victim.
func (s *Sampler) chooseVictim() int {
	size := s.plan.size
	rank, stride := s.random.below(size), 1
	switch s.random.below(8) {
	case 0, 1:
		rank = 0
	case 2, 3:
		rank = s.actor
	case 4:
		rank = s.victim
	case 5:
		rank, stride = s.victim, size-1
	}
	for s.ranks[rank].dead {
		rank = (rank + stride) % size
	}
	return rank
}

func (s *Sampler) crash(victim int) {
	s.ranks[victim].dead, s.victim = true, victim
	s.crashes++
	s.Observe(check.Event{Kind: check.Crashed, Rank: victim})
	for rank := range s.ranks {
		if p := &s.ranks[rank]; !p.dead {
			if p.unreported = append(p.unreported, victim); len(p.unreported) == 1 {
				s.put(task{rank: rank, report: true})
			}
		}
	}
	if s.doomed(s.plan.burst) {
		s.crash(s.chooseVictim())
	}
}
