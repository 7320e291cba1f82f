package agree

// The flat protocol. Each rank sends its own vote to the leader, the lowest
// rank that it does not know to be dead. The leader decides once it has
// heard from every rank that it does not know to be dead, and answers each vote
// with the verdict. Whenever its leader changes, a rank repeats its last
// verdict and its vote. A new leader therefore either meets a verdict that
// a live rank holds and adopts it, or holds votes which prove that none has one.

// A poll is a leader's count of the votes. It costs O(N) for a whole step.
type poll struct {
	// votes holds a vote for each rank. One is enough: a rank that has voted here
	// stays in that step until it is answered.
	votes []*Vote
	// Every rank below heard has voted or is dead.
	heard int
	// announced says that some rank has detected the end of the phase. That stays
	// true if the rank dies.
	announced bool
}

func (a *Agreement) leader() int { return a.dead.Outside(0) }

// Leading reports whether this rank has entered the open step and is the one
// to decide it.
func (a *Agreement) Leading() bool { return a.Entered() && a.leader() == a.rank }

func (a *Agreement) voteDirectly(fx Effects) {
	// The step is bound to report a crash, so the vote carries no data.
	vote := &Vote{Step: a.step, Call: a.own.call, Ready: a.own.call.Kind == Phase && a.own.readiness == Ready}
	if to := a.leader(); to == a.rank {
		a.count(a.rank, vote)
	} else {
		fx.Send(to, Message{Dead: a.dead, Vote: vote})
	}
}

func (a *Agreement) receiveDirectly(from int, m Message, fx Effects) {
	switch {
	case m.Verdict != nil && m.Verdict.Step == a.step:
		a.answer(m.Verdict, fx)
	case m.Vote != nil && m.Vote.Step+1 == a.step:
		fx.Send(from, Message{Dead: a.dead, Verdict: a.last})
	case m.Vote != nil && m.Vote.Step >= a.step:
		a.count(from, m.Vote)
	}
}

func (a *Agreement) count(from int, v *Vote) {
	p := &a.poll
	if p.votes == nil {
		p.votes = make([]*Vote, a.size)
	}
	p.votes[from] = v
	p.announced = p.announced || v.Ready && v.Step == a.step
}

// lead decides the step if it can. The leader has entered it.
func (a *Agreement) lead(fx Effects) {
	p := &a.poll
	var mismatch *Mismatch
	if p.heard < a.size {
		for ; p.heard < a.size; p.heard++ {
			if v := p.votes[p.heard]; (v == nil || v.Step != a.step) && !a.dead.Has(p.heard) {
				return
			}
		}
		// Calls that match now still match when more ranks have died.
		for rank, v := range p.votes {
			if v != nil && !a.dead.Has(rank) {
				mismatch = a.compare(mismatch, rank, v.Call)
			}
		}
	}
	// A phase that every survivor entered runs to termination, crashes or not.
	// Any other step is bound to fail, and so is over.
	if a.own.call.Kind != Phase || p.announced || mismatch != nil {
		cutShort := mismatch.mayNamePhase() || a.own.call.Kind == Interrupted
		a.answer(&Verdict{Step: a.step, Lost: a.dead.Minus(a.lost), Mismatch: mismatch, CutShort: cutShort}, fx)
	}
}

// answer gives a verdict to the ranks that have voted here, if any have.
func (a *Agreement) answer(v *Verdict, fx Effects) {
	// Votes on the next step stay.
	var later []*Vote
	for rank, vote := range a.poll.votes {
		switch {
		case vote == nil:
		case vote.Step > a.step:
			later = a.poll.votes
		default:
			a.poll.votes[rank] = nil
			if rank != a.rank && !a.dead.Has(rank) {
				fx.Send(rank, Message{Dead: a.dead, Verdict: v})
			}
		}
	}
	a.poll = poll{votes: later}
	a.decide(v, fx)
}
