package oracle

import "fmt"

// A Phase is what is known of one phase on all ranks.
type Phase struct {
	job  *Job
	post post
	// busy counts each rank's handlers and holds, and one until it calls Run.
	busy []int
	// Sends counts the messages of all ranks.
	Sends int
}

// Phase returns the phase of a rank's present round.
func (j *Job) Phase(rank int) *Phase {
	round := len(j.ranks[rank].story)
	if j.phases[round] == nil {
		p := &Phase{job: j, post: make(post, len(j.ranks)), busy: make([]int, len(j.ranks))}
		for r := range p.busy {
			p.busy[r] = 1
		}
		j.phases[round] = p
	}
	return j.phases[round]
}

// Busy notes a further reason for a rank to be active.
func (p *Phase) Busy(rank int) { p.busy[rank]++ }

// Idle notes the end of one.
func (p *Phase) Idle(rank int) { p.busy[rank]-- }

// Send notes that a message is about to be sent. Job.Sent follows.
func (p *Phase) Send(m Message) *Message {
	p.Sends++
	return p.job.begin(p.post, m)
}

// Handle judges a message that a handler got.
func (p *Phase) Handle(from, to int, words []uint64) error {
	return p.post.take(from, to, words, func(m *Message) error {
		return p.post.inOrder(m, func(*Message) bool { return true })
	})
}

// Quiet judges the claim, made to a rank, that the survivors are passive and have
// handled all that they sent each other.
func (p *Phase) Quiet(rank int) error {
	for r, busy := range p.busy {
		if p.job.IsLost(rank, r) {
			continue
		}
		if busy > 0 {
			return fmt.Errorf("early: the phase is said to be quiet while rank %d is active", r)
		}
		if m := first(p.post[r], func(m *Message) bool { return !p.job.IsLost(rank, m.From) }); m != nil {
			return fmt.Errorf("early: the phase is said to be quiet, and %+v was not handled", *m)
		}
	}
	return nil
}
