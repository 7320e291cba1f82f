package comm

import (
	"bytes"
	"slices"
	"sync"
	"testing"
)

func TestDeliverMaySendToItsOwnRank(t *testing.T) {
	var m *Mesh
	lock := new(sync.Mutex)
	var tags []uint64
	m, _ = New(Config{Size: 1, Lock: lock, Broken: func(_ int, err error) { t.Error(err) }, Deliver: func(f *Frame) {
		if tags = append(tags, f.Tag); f.Tag == 1 {
			m.Send(0, Label{Kind: 1, Tag: 2}, 0, []byte("reply"), nil)
		}
	}})
	lock.Lock()
	defer lock.Unlock()
	defer m.Close()
	m.Send(0, Label{Kind: 1, Tag: 1}, 0, []byte("a"), nil)
	m.Send(0, Label{Kind: 1, Tag: 3}, 0, make([]byte, 1<<20), nil)
	if m.Flush(); !slices.Equal(tags, []uint64{1, 2, 3}) {
		t.Errorf("got frames %v", tags)
	}
}

// pair returns two linked meshes with one lock, which is held, and what rank 1 gets.
func pair(t *testing.T) (meshes [2]*Mesh, received *[]*Frame) {
	lock, peers := new(sync.Mutex), make([]Endpoint, 2)
	received = new([]*Frame)
	lock.Lock()
	t.Cleanup(lock.Unlock)
	for rank := range meshes {
		m, err := New(Config{
			Rank: rank, Size: 2, Secret: []byte("shared"), Lock: lock,
			Deliver: func(f *Frame) { *received = append(*received, f) },
			Broken:  func(_ int, err error) { t.Error(err) },
		})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(m.Close)
		meshes[rank], peers[rank].Addresses = m, []string{"127.0.0.1"}
		if peers[rank].Port, err = m.Listen("127.0.0.1"); err != nil {
			t.Fatal(err)
		}
	}
	if err := meshes[1].Connect(t.Context(), peers[:1]); err == nil {
		t.Fatal("Connect took too few endpoints")
	}
	for _, m := range slices.Backward(meshes[:]) {
		if err := m.Connect(t.Context(), peers); err != nil {
			t.Fatal(err)
		}
	}
	return meshes, received
}

func TestLandReadsAMessageIntoItsMemory(t *testing.T) {
	meshes, received := pair(t)
	label, body := Label{Kind: 1, Step: 2, Tag: 3, Type: 4}, bytes.Repeat([]byte("0123456"), 50_000)
	for _, use := range []bool{true, false} {
		memory := make([]byte, len(body)-4)
		end := meshes[1].Land(0, label, 4, memory)
		meshes[0].SendNow(1, label, 5, body[:4], body[4:])
		for *received = nil; len(*received) == 0; {
			meshes[1].Wait()
		}
		f := (*received)[0]
		if f.Label != label || f.From != 0 || f.Seq != 5 || f.Count != 1 {
			t.Errorf("got %v from %d, number %d, with %d messages", f.Label, f.From, f.Seq, f.Count)
		}
		if use && (!end(f) || !bytes.Equal(memory, body[4:])) {
			t.Error("the message is not in the offered memory")
		}
		if !use && (end(nil) || !bytes.Equal(f.Body, body) || slices.Max(memory) != 0) {
			t.Error("ending the offer did not restore the frame and the memory")
		}
		f.Release()
	}
}

func TestNewRefusesABadConfig(t *testing.T) {
	for want, config := range map[string]Config{
		"comm: rank 0 is not in a mesh of 0":          {},
		"comm: Config needs Lock, Deliver and Broken": {Size: 1},
	} {
		if _, err := New(config); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// BenchmarkBatch sends batches of 100 small messages to its own rank.
func BenchmarkBatch(b *testing.B) {
	lock := new(sync.Mutex)
	m, err := New(Config{Size: 1, Lock: lock, Deliver: (*Frame).Release, Broken: func(_ int, err error) { b.Error(err) }})
	if err != nil {
		b.Fatal(err)
	}
	lock.Lock()
	defer lock.Unlock()
	defer m.Close()
	b.ReportAllocs()
	for label, message := (Label{Kind: 1}), make([]byte, 8); b.Loop(); m.Flush() {
		for range 100 {
			if room := m.Extend(0, &label, len(message)); room != nil {
				copy(room, message)
			} else {
				m.Send(0, label, 0, message, nil)
			}
		}
	}
}
