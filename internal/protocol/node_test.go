package protocol_test

// Package sim puts Node through random and exhaustive runs. These tests spell out
// single runs, and what a correct peer never does.

import (
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/agree"
	"github.com/ftrun/ftrun/internal/protocol"
	"github.com/ftrun/ftrun/internal/set"
	"github.com/ftrun/ftrun/termdet"
)

// outbox keeps the last vote or verdict that a node sent.
type outbox struct{ last agree.Message }

func (o *outbox) SendAgreement(_ int, m agree.Message)     { o.last = m }
func (*outbox) SendToken(int, uint64, termdet.Token, bool) {}
func (*outbox) OpenWave([]int, uint64, termdet.Token)      {}
func (*outbox) Announced()                                 {}
func (*outbox) Dead(int)                                   {}
func (*outbox) Decided(agree.Verdict)                      {}

func firstToken(size int) termdet.Token {
	return termdet.Token{Seq: 1, Black: size - 1, Count: make([]int64, size)}
}

// Rank 0 decides step 0, starts a phase on a ring of three, and dies. Only its
// token arrives, so the survivors decide again and form a ring of two.
func TestTokenOfAnAbandonedRingIsDropped(t *testing.T) {
	var fx outbox
	one, two := protocol.New(1, 3, protocol.FaultTolerant), protocol.New(2, 3, protocol.FaultTolerant)
	one.BeginCollective("barrier", agree.Ready, nil, &fx)
	two.BeginCollective("barrier", agree.Ready, nil, &fx)
	if err := one.Token(0, 1, firstToken(3), &fx); err != nil {
		t.Fatal(err)
	}
	two.Crash(set.Of(0), &fx)
	one.Agreement(2, fx.last, &fx)
	if outcome, _ := one.Outcome(); !slices.Equal(outcome.Lost, set.Of(0)) {
		t.Fatalf("outcome %+v, want the loss of rank 0", outcome)
	}
	if began, err := one.BeginPhase("work", &fx); !began || err != nil {
		t.Fatalf("BeginPhase = %t, %v", began, err)
	}
	if _, ok := one.Send(0); ok {
		t.Error("a message to the lost rank was counted")
	}
}

func TestOnlyTheLowestSurvivorLeadsAndOnlyInAStep(t *testing.T) {
	var fx outbox
	node := protocol.New(1, 3, protocol.FaultTolerant)
	if node.BeginCollective("barrier", agree.Ready, nil, &fx); node.Leading() {
		t.Error("rank 1 leads while rank 0 lives")
	}
	if node.Crash(set.Of(0), &fx); !node.Leading() {
		t.Error("rank 1 does not succeed rank 0")
	}
	if node.Crash(set.Of(2), &fx); node.Leading() {
		t.Error("rank 1 leads after the verdict")
	}
}

func TestEarlyTokenWaitsForItsPhase(t *testing.T) {
	var fx outbox
	node := protocol.New(1, 3, protocol.FaultTolerant)
	if node.HoldsToken() {
		t.Error("a token is held before one came")
	}
	if err := node.Token(0, 0, firstToken(3), &fx); err != nil || !node.HoldsToken() {
		t.Fatalf("before the phase: held %t, %v", node.HoldsToken(), err)
	}
	if _, err := node.BeginPhase("work", &fx); err != nil || !node.HoldsToken() {
		t.Fatalf("while active: held %t, %v", node.HoldsToken(), err)
	}
	if node.Passive(&fx); node.HoldsToken() {
		t.Error("a passive rank kept the token")
	}
}

func TestMalformedTokenFails(t *testing.T) {
	var fx outbox
	early, late := protocol.New(1, 3, protocol.FaultTolerant), protocol.New(1, 3, protocol.FaultTolerant)
	if err := early.Token(0, 0, firstToken(4), &fx); err != nil {
		t.Fatal(err)
	}
	if _, err := early.BeginPhase("work", &fx); err == nil {
		t.Error("BeginPhase accepted a token of another ring")
	}
	if _, err := late.BeginPhase("work", &fx); err != nil {
		t.Fatal(err)
	}
	if err := late.Token(0, 0, firstToken(4), &fx); err == nil {
		t.Error("Token accepted a token of another ring")
	}
}
