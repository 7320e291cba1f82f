package mesh

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/tcp"
	"github.com/ftrun/ftrun/internal/transport"
)

// The greetings of a handshake, in order.
const (
	hello = iota
	response
	confirm
)

// A greeter dials as docs/architecture.md describes, with none of the mesh's code.
type greeter struct {
	conn       io.ReadWriter
	secret     []byte
	self, peer int
	challenge  [16]byte
}

func (g *greeter) send(place byte) error {
	greeting := binary.BigEndian.AppendUint32([]byte("ftrun\x02"), uint32(g.self))
	greeting = append(binary.BigEndian.AppendUint32(greeting, uint32(g.peer)), rand.Text()[:16]...)
	mac := hmac.New(sha256.New, g.secret)
	mac.Write(append(append([]byte{place}, g.challenge[:]...), greeting...))
	_, err := g.conn.Write(mac.Sum(greeting))
	return err
}

func (g *greeter) receive(byte) error {
	var greeting [62]byte
	_, err := io.ReadFull(g.conn, greeting[:])
	copy(g.challenge[:], greeting[14:])
	return err
}

func connectLazily(t *testing.T, ends []*end) []*end {
	together(ends, func(_ int, e *end) {
		find := func(rank int) transport.Endpoint {
			return transport.Endpoint{Addresses: []string{loopback}, Port: ends[rank].port, Encrypt: ends[rank].encrypt}
		}
		if err := e.Connect(t.Context(), find, nil); err != nil {
			t.Error(err)
		}
	})
	return ends
}

func TestRanksThatDialEachOtherKeepOneLinkAndTheOrder(t *testing.T) {
	for range 3 {
		exchange(t, connectLazily(t, listen(t, 4, patience)))
	}
}

func TestALinkIsMadeOnlyWhenUsedAndWithoutTheReceiversHelp(t *testing.T) {
	ends := connectLazily(t, listen(t, 3, patience))
	junk := dial(t, ends[2].address())
	_, _ = junk.Write(bytes.Repeat([]byte(rand.Text()), 10))
	if reply, _ := io.ReadAll(junk); len(reply) > 0 {
		t.Errorf("an outsider was answered with %q", reply)
	}
	// The wait ends once the link is up and its socket has taken the message.
	ends[0].do(func() {
		ends[0].Send(2, label, 0, nil, make([]byte, maxBatchBytes+1))
		for ends[0].links[2].state != up {
			ends[0].Wait()
		}
	})
	ends[2].do(func() {
		if f := ends[2].next(); len(f.Body) != maxBatchBytes+1 {
			t.Errorf("got %d bytes", len(f.Body))
		}
	})
	ends[1].do(func() {
		if len(ends[1].used) > 0 {
			t.Errorf("a rank that nobody talked to has %d links", len(ends[1].used))
		}
	})
}

// A stopped rank's kernel takes the connection, and a dead one's refuses it.
func TestALateDialBlamesADeadPeerButNotASlowOne(t *testing.T) {
	ends := listen(t, 3, 20*time.Millisecond)
	slow, err := net.Listen("tcp", loopback+":0")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = slow.Close() }()
	ends[1].port = uint16(slow.Addr().(*net.TCPAddr).Port)
	e := connectLazily(t, ends)[0]
	e.do(func() { e.SendNow(1, label, 0, []byte{1}, nil) })
	conn, err := slow.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	_, _ = io.ReadFull(conn, make([]byte, 62))
	for len(e.broken) > 0 {
		t.Log("the dial was starved before it connected:", <-e.broken)
	}
	ends[2].do(ends[2].Close)
	time.Sleep(100 * time.Millisecond)
	e.do(func() { e.SendNow(2, label, 0, []byte{1}, nil) })
	if err := <-e.broken; !strings.HasPrefix(err.Error(), "rank 2") || !strings.Contains(err.Error(), fmt.Sprint(":", ends[2].port)) {
		t.Errorf("the report is %v", err)
	}
}

func TestListeningKeepsToItsPorts(t *testing.T) {
	taken := listen(t, 1, patience)[0].port
	sockets, err := tcp.New(tcp.Config{Size: 1, Ports: [2]uint16{taken, taken}})
	if err != nil {
		t.Fatal(err)
	}
	defer sockets.Close()
	if _, _, err := sockets.Listen(loopback, nil); err == nil || !strings.Contains(err.Error(), fmt.Sprintf("no port from %d to %d", taken, taken)) {
		t.Errorf("got %v", err)
	}
}
