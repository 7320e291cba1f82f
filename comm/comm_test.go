package comm

import (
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
