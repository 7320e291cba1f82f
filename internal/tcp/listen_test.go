package tcp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/transport"
)

// linked is a transport.Handler that tells of each link, and closes it.
type linked chan int

func (l linked) Linked(peer int, link transport.Link, _, _ bool) { link.Close(); l <- peer }
func (linked) Unreachable(int, error)                            {}

// listen starts rank 0 of a job of two, and returns what dials it.
func listen(t *testing.T, handler transport.Handler) (*Network, func() net.Conn) {
	t.Helper()
	s, err := New(Config{Size: 2, Secret: []byte("the job's secret"), Timeout: time.Hour})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	port, stop, err := s.Listen("127.0.0.1", handler)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(stop)
	return s, func() net.Conn {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		_ = conn.SetDeadline(time.Now().Add(time.Minute))
		return conn
	}
}

// The connections of peers cost no pause, however many came first, and none is closed.
func TestOnePauseOfAShortageClosesTheOutsider(t *testing.T) {
	links := make(linked, 1)
	s, dial := listen(t, links)
	greet := func() *handshake {
		h := &handshake{conn: dial(), secret: s.config.Secret, self: 1}
		if err := errors.Join(h.send(hello), h.receive(response)); err != nil {
			t.Fatal(err)
		}
		return h
	}
	before, outsider := greet(), dial()
	// Connections are accepted in order, so the outsider's has been once this returns.
	after := greet()
	b := s.newBackoff()
	if err := b.pause(nil); err != nil {
		t.Fatal(err)
	}
	if _, err := outsider.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the outsider read %v", err)
	}
	for _, h := range []*handshake{before, after} {
		if err := h.send(confirm); err != nil {
			t.Fatal(err)
		}
		select {
		case <-links:
		case <-time.After(time.Minute):
			t.Fatal("a peer got no link")
		}
	}
}

func TestTooManyOutsidersCloseTheOldest(t *testing.T) {
	s, dial := listen(t, make(linked))
	oldest := dial()
	for range s.config.Size + maxUnauthenticated {
		dial()
	}
	if _, err := oldest.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest read %v", err)
	}
}
