package mailbox

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/tcp"
)

// frames returns a maker of real frames, which a mesh of one rank sends itself.
func frames(t *testing.T) func(from, tag int, epoch uint64) *mesh.Frame {
	var last *mesh.Frame
	network, err := tcp.New(tcp.Config{Size: 1})
	if err != nil {
		t.Fatal(err)
	}
	m := mesh.New(mesh.Config{
		Size: 1, Lock: new(sync.Mutex), Network: network, Clock: clock.Real{}, Limits: network.Limits(),
		Deliver: func(f *mesh.Frame) { last = f },
	})
	t.Cleanup(m.Close)
	return func(from, tag int, epoch uint64) *mesh.Frame {
		m.SendNow(0, mesh.Label{Kind: 1, Tag: uint64(tag), Step: epoch}, 0, []byte{0}, nil)
		last.From = from
		return last
	}
}

func TestFindAgreesWithAScan(t *testing.T) {
	frame := frames(t)
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		var box Box
		var visible, ahead []*mesh.Frame
		var epoch, oldest uint64
		for range 300 {
			switch from, tag, move := random.IntN(5)-1, random.IntN(4)-1, random.IntN(40); {
			case move < 20:
				f := frame(from+1, tag+1, uint64(random.IntN(int(epoch)+2)))
				if f.Step > epoch {
					ahead = append(ahead, f)
				} else if f.Step >= oldest {
					visible = append(visible, f)
				}
				box.Post(f)
			case move == 20:
				epoch++
				visible, ahead = slices.DeleteFunc(append(visible, ahead...), func(f *mesh.Frame) bool { return f.From == from+1 }), nil
				box.Lose([]int{from + 1})
			case move == 21:
				oldest, visible = epoch, slices.DeleteFunc(visible, func(f *mesh.Frame) bool { return f.Step < epoch })
				box.DiscardStale()
			default:
				i := slices.IndexFunc(visible, func(f *mesh.Frame) bool {
					return (from == Any || f.From == from) && (tag == Any || int(f.Tag) == tag)
				})
				b := box.Find(0, from, tag)
				if (b == nil) != (i < 0) || (b != nil && b.Frame != visible[i]) {
					t.Fatalf("seed %d: Find(0, %d, %d) is not match %d", seed, from, tag, i)
				}
				if b != nil {
					visible = slices.Delete(visible, i, i+1)
					box.Consume(b)
				}
			}
		}
		if box.Close(); box.all.first != nil || len(box.index) > 0 {
			t.Fatalf("seed %d: a closed box holds something", seed)
		}
	}
}

// A search that looked at any frame but the oldest and its match would trip over
// the ones that are taken away here.
func TestFindLooksAtNoOtherFrame(t *testing.T) {
	frame := frames(t)
	var box Box
	for i := range 100 {
		box.Post(frame(i%2, i/2, 0))
	}
	last := box.Find(0, 1, 49)
	for b := box.all.first.next[byNeither]; b != last; b = b.next[byNeither] {
		b.Frame = nil
	}
	if box.Find(0, 1, 49) != last || box.Find(0, 1, 50) != nil || box.Find(0, Any, 50) != nil || box.Find(0, 2, Any) != nil {
		t.Error("wrong match")
	}
}
