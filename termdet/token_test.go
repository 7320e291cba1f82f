package termdet_test

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/termdet"
)

var sampleTokens = []termdet.Token{
	{},
	{Seq: 1, Black: 2, Count: []int64{-1}},
	{Seq: 1, Count: []int64{1}, Crashed: []int{3}},
	{Seq: 1, Black: 1, Count: []int64{2, 0, -2, 0}, Crashed: []int{0, 3}},
	{Seq: math.MaxUint64, Black: 300, Count: []int64{0, 0, math.MinInt64, 0, math.MaxInt64, 0, 0, 0}, Crashed: []int{200}},
}

func marshal(t testing.TB, token termdet.Token) []byte {
	data, err := token.MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestTokenEncoding(t *testing.T) {
	token := termdet.Token{Seq: 300, Black: 4, Crashed: []int{1}, Count: []int64{3, 0, 0, 0, -2}}
	want := []byte{0xff, 0xac, 0x02, 4, 1, 1, 5, 6, 0, 2, 3}
	if got, err := token.AppendBinary([]byte{0xff}); err != nil || !bytes.Equal(got, want) {
		t.Errorf("AppendBinary = %v, %v; want %v", got, err, want)
	}
	if size := len(marshal(t, termdet.Token{Seq: 1, Black: 1999, Count: make([]int64, 2000)})); size != 9 {
		t.Errorf("a token of 2000 zero counters takes %d bytes, want 9", size)
	}
}

func TestTokenSurvivesEncodingButNotDamage(t *testing.T) {
	for _, token := range sampleTokens {
		data := marshal(t, token)
		var read termdet.Token
		if err := read.UnmarshalBinary(data); err != nil || !sameToken(read, token) {
			t.Fatalf("%+v came back as %+v, %v", token, read, err)
		}
		damaged := [][]byte{
			append(bytes.Clone(data), 0),
			{1, 0, 0, 2, 0, 2},                      // more zeros than counters
			{1, 0, 0, 0xff, 0xff, 0xff, 0xff, 0x0f}, // four billion counters
			{1, 0, 0xff, 0xff, 0xff, 0xff, 0x0f},    // four billion crashes
			bytes.Repeat([]byte{0xff}, 11),
		}
		for cut := range data {
			damaged = append(damaged, data[:cut])
		}
		for _, bad := range damaged {
			read = token.Clone()
			if err := read.UnmarshalBinary(bad); err == nil || !sameToken(read, termdet.Token{}) {
				t.Errorf("%v gave %+v, %v", bad, read, err)
			}
		}
	}
}

func TestDecodingReusesTheCountersButNotTheirValues(t *testing.T) {
	for _, token := range sampleTokens[1:] {
		memory := []int64{9, 9, 9, 9, 9, 9, 9, 9, 9}
		read := termdet.Token{Seq: 9, Black: 9, Count: memory, Crashed: []int{9}}
		if err := read.UnmarshalBinary(marshal(t, token)); err != nil || !sameToken(read, token) {
			t.Fatalf("%+v came back as %+v, %v", token, read, err)
		}
		if &read.Count[0] != &memory[0] {
			t.Errorf("%+v was given new memory", token)
		}
	}
}

func TestCloneSharesNothing(t *testing.T) {
	token := termdet.Token{Count: []int64{1}, Crashed: []int{2}}
	clone := token.Clone()
	clone.Count[0], clone.Crashed[0] = 0, 0
	if token.Count[0] != 1 || token.Crashed[0] != 2 {
		t.Errorf("the original became %+v", token)
	}
}

func TestTreeTokensSurviveEncoding(t *testing.T) {
	for size, token := range map[int]termdet.Token{5: opening(2), 6: white(1, -3), 8: black(1, 0, 7)} {
		var read termdet.Token
		data := marshal(t, token)
		if err := read.UnmarshalBinary(data); err != nil || !sameToken(read, token) || len(data) != size {
			t.Errorf("%+v came back from %d bytes as %+v, %v", token, len(data), read, err)
		}
		if data[size-1] = 4; read.UnmarshalBinary(data) == nil {
			t.Errorf("an unknown kind came back as %+v", read)
		}
	}
}

// Whatever decodes must encode again, and a detector must either refuse it or
// pass on a token that its successor accepts.
func FuzzToken(f *testing.F) {
	for _, token := range append([]termdet.Token{opening(2), white(1, 3, 3)}, sampleTokens...) {
		f.Add(marshal(f, token))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var token, again termdet.Token
		if token.UnmarshalBinary(data) != nil {
			return
		}
		if err := again.UnmarshalBinary(marshal(t, token)); err != nil || !sameToken(token, again) {
			t.Fatalf("%+v came back as %+v, %v", token, again, err)
		}
		for _, create := range []constructor{termdet.NewFailureSensitive, termdet.NewFaultTolerant, binomial} {
			n := newRing(t, create, 4)
			n.nothing(n.nodes[2].Passive())
			if effect, err := n.nodes[2].Token(token.Clone()); err == nil && (effect.Action == termdet.Forward || effect.Action == termdet.Report) {
				n.pass(effect.To, effect.Token)
			}
		}
	})
}

func TestCountersOfEveryWidthSurviveInAnyRoom(t *testing.T) {
	token := termdet.Token{Count: []int64{1, -1, 63, -64, 64, -65, 0, 1, 0, 0, 1 << 40, 2, 3}}
	want := marshal(t, token)
	for room := range len(want) + 1 {
		got, _ := token.AppendBinary(make([]byte, 0, room))
		var read termdet.Token
		if err := read.UnmarshalBinary(got); err != nil || !bytes.Equal(got, want) || !sameToken(read, token) {
			t.Fatalf("with room for %d bytes it became %v, and came back as %+v, %v", room, got, read, err)
		}
	}
}

// BenchmarkHop times all that a node does with a token none of whose counters is zero.
func BenchmarkHop(b *testing.B) {
	const size = 256
	token := termdet.Token{Seq: 1, Black: size - 1, Count: slices.Repeat([]int64{1}, size)}
	arriving, leaving := marshal(b, token), []byte(nil)
	for b.Loop() {
		node := termdet.NewFaultTolerant(1, size)
		node.Passive()
		if err := token.UnmarshalBinary(arriving); err != nil {
			b.Fatal(err)
		}
		effect, _ := node.Token(token)
		leaving, _ = effect.Token.AppendBinary(leaving[:0])
	}
}
