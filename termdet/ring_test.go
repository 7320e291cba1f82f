package termdet_test

import (
	"slices"
	"testing"

	"github.com/ftrun/ftrun/termdet"
)

type constructor func(node, size int) termdet.Detector

var variants = map[string]constructor{"fs": termdet.NewFailureSensitive, "ft": termdet.NewFaultTolerant}

// ring scripts a run, and checks each effect on the way.
type ring struct {
	t     *testing.T
	nodes []termdet.Detector
}

type message struct {
	from, to int
	seq      uint64
}

func newRing(t *testing.T, create constructor, size int) ring {
	r := ring{t: t}
	for node := range size {
		r.nodes = append(r.nodes, create(node, size))
	}
	return r
}

func sameToken(a, b termdet.Token) bool {
	return a.Kind == b.Kind && a.Seq == b.Seq && a.Black == b.Black && slices.Equal(a.Count, b.Count) && slices.Equal(a.Crashed, b.Crashed)
}

func (r ring) send(from, to int, wantSeq uint64) message {
	r.t.Helper()
	seq, ok := r.nodes[from].Send(to)
	if !ok || seq != wantSeq {
		r.t.Fatalf("Send from %d to %d = %d, %t; want %d, true", from, to, seq, ok, wantSeq)
	}
	return message{from, to, seq}
}

func (r ring) delivers(m message) {
	r.t.Helper()
	if !r.nodes[m.to].Receive(m.from, m.seq) {
		r.t.Fatalf("%+v was dropped", m)
	}
}

func (r ring) drops(m message) {
	r.t.Helper()
	if r.nodes[m.to].Receive(m.from, m.seq) {
		r.t.Fatalf("%+v was delivered", m)
	}
}

func (r ring) pass(to int, token termdet.Token) termdet.Effect {
	r.t.Helper()
	effect, err := r.nodes[to].Token(token)
	if err != nil {
		r.t.Fatal(err)
	}
	return effect
}

func (r ring) expect(got, want termdet.Effect) termdet.Token {
	r.t.Helper()
	if got.Action != want.Action || got.To != want.To || !sameToken(got.Token, want.Token) ||
		!slices.Equal(got.Crashed, want.Crashed) || !slices.Equal(got.Children, want.Children) {
		r.t.Fatalf("got %+v, want %+v", got, want)
	}
	return got.Token
}

func (r ring) nothing(got termdet.Effect) {
	r.t.Helper()
	r.expect(got, termdet.Effect{})
}

func (r ring) forwards(got termdet.Effect, to int, token termdet.Token) termdet.Token {
	r.t.Helper()
	return r.expect(got, termdet.Effect{Action: termdet.Forward, To: to, Token: token})
}

func (r ring) backsUp(got termdet.Effect, to int, token termdet.Token) termdet.Token {
	r.t.Helper()
	return r.expect(got, termdet.Effect{Action: termdet.Backup, To: to, Token: token})
}

func (r ring) announces(got termdet.Effect, crashed ...int) {
	r.t.Helper()
	r.expect(got, termdet.Effect{Action: termdet.Announce, Crashed: crashed})
}
