package mesh

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
)

func listenEncrypted(t *testing.T, size int) []*end {
	ends := listen(t, size, patience)
	for _, e := range ends {
		e.encrypt = true
	}
	return ends
}

func TestEncryptedLinksCarryEverySize(t *testing.T) {
	exchange(t, connect(t, listenEncrypted(t, 3)))
}

func TestRanksThatDialEachOtherAgreeOnEncryption(t *testing.T) {
	for range 3 {
		ends := listenEncrypted(t, 4)
		ends[1].encrypt = false
		exchange(t, connectLazily(t, ends))
	}
}

func TestBackpressureReachesTheSourceThroughTLS(t *testing.T) {
	checkBackpressure(t, listenEncrypted(t, 3))
}

// A posted receive has the mesh read less than a record at first, and nothing more arrives.
func TestNoFrameStaysBehindInAnEncryptedLink(t *testing.T) {
	ends := connect(t, listenEncrypted(t, 2))
	for _, size := range []int{peekBytes - 30, peekBytes, 3 * peekBytes, maxBatchBytes, 1 << 20} {
		body, memory := bytes.Repeat([]byte{1, 2, 3}, size)[:size], make([]byte, size)
		together(ends, func(rank int, e *end) {
			if rank == 1 {
				e.SendAndWait(0, label, 0, nil, body, nil)
				e.SendNow(0, Label{Kind: 2}, 0, []byte("last"), nil)
				return
			}
			e.PostReceive(1, label, 0, memory)
			f := e.next()
			if !e.EndReceive(f) {
				memory = f.Body
			}
			if !bytes.Equal(memory, body) || string(e.next().Body) != "last" {
				t.Errorf("other bytes came for a message of %d", size)
			}
		})
	}
}

// The sender fills its socket, and then makes no further call.
func TestAnIdleSenderStillWritesAllItsRecords(t *testing.T) {
	ends := connect(t, listenEncrypted(t, 2))
	body, sent := bytes.Repeat([]byte("body"), 10_000), 0
	ends[1].do(func() {
		for ; !ends[1].link(0).congested && sent < 10_000; sent++ {
			ends[1].SendNow(0, label, 0, nil, body)
		}
		if !ends[1].Unflushed() {
			t.Error("a full link counts as flushed")
		}
	})
	ends[0].do(func() {
		for range sent {
			if !bytes.Equal(ends[0].next().Body, body) {
				t.Fatal("other bytes came")
			}
		}
	})
}

// A middlebox stands between rank 1 and rank 0.
type middlebox struct {
	// change, once set, rewrites what rank 1 sends.
	change atomic.Pointer[func([]byte) []byte]
	to     net.Conn
	// wrote tells of each changed write.
	wrote chan struct{}
}

func (m *middlebox) Write(p []byte) (int, error) {
	if change := m.change.Load(); change != nil {
		p = (*change)(p)
		defer func() { m.wrote <- struct{}{} }()
	}
	return m.to.Write(p)
}

// throughMiddlebox links two ends, and then starts to change their traffic.
func throughMiddlebox(t *testing.T, ends []*end, change func([]byte) []byte) *middlebox {
	listener, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = listener.Close() }()
	box := &middlebox{to: dial(t, ends[0].address()), wrote: make(chan struct{}, 100)}
	ends[0].port = uint16(listener.Addr().(*net.TCPAddr).Port)
	go func() {
		if from, err := listener.Accept(); err == nil {
			go func() { _, _ = io.Copy(from, box.to) }()
			_, _ = io.Copy(box, from)
			_, _ = from.Close(), box.to.Close()
		}
	}()
	connect(t, ends)
	box.change.Store(&change)
	return box
}

func TestOnlyAPlainLinkShowsItsMessages(t *testing.T) {
	const marker = "a message in the clear"
	for _, encrypt := range []bool{false, true} {
		ends := listen(t, 2, patience)
		ends[0].encrypt = encrypt
		var seen atomic.Bool
		throughMiddlebox(t, ends, func(p []byte) []byte {
			seen.Store(seen.Load() || bytes.Contains(p, []byte(marker)))
			return p
		})
		ends[1].do(func() { ends[1].SendNow(0, label, 0, []byte(marker), nil) })
		ends[0].do(func() {
			if got := ends[0].next().Body; string(got) != marker || seen.Load() == encrypt {
				t.Errorf("encrypted %v: got %q, seen on the way %v", encrypt, got, seen.Load())
			}
		})
	}
}

func TestAChangedRecordBreaksTheLink(t *testing.T) {
	for want, change := range map[string]func([]byte) []byte{
		"bad record MAC": func(p []byte) []byte { p[len(p)-20] ^= 1; return p },
		"closed by":      func(p []byte) []byte { return p[:len(p)-1] },
	} {
		ends := listenEncrypted(t, 2)
		box := throughMiddlebox(t, ends, change)
		ends[1].do(func() { ends[1].SendNow(0, label, 0, []byte("a message"), nil) })
		<-box.wrote
		_ = box.to.Close()
		e := ends[0]
		e.do(func() {
			for len(e.broken) == 0 && len(e.frames) == 0 {
				e.Wait()
			}
			if len(e.frames) > 0 {
				t.Fatalf("%q was delivered", e.frames[0].Body)
			}
		})
		if err := <-e.broken; !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
