package tcp

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/jobtls"
	"github.com/ftrun/ftrun/internal/transport"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A loop is a stream that receives what was sent on it. A call moves at most limit() bytes.
type loop struct {
	bytes.Buffer
	limit func() int
	ended bool
}

func (l *loop) Send(first, _ []byte) (int, error) { return l.Write(first[:min(len(first), l.limit())]) }

func (l *loop) Receive(into []byte) (int, error) {
	n, err := l.Read(into[:min(len(into), l.limit())])
	if !l.ended {
		err = nil
	}
	return n, err
}

func unlimited() int { return 1 << 30 }

// session returns both ends of a TLS session, attached to one socket.
func session(t *testing.T, socket stream) (sender, receiver *tlsStream) {
	t.Helper()
	config, err := jobtls.Config([]byte("the job's secret"))
	must(t, err)
	near, far := net.Pipe()
	served := make(chan error)
	go func() {
		var err error
		receiver, err = startTLS(far, tls.Server, config)
		served <- err
	}()
	sender, err = startTLS(near, tls.Client, config)
	must(t, errors.Join(err, <-served))
	sender.attach(socket)
	receiver.attach(socket)
	return sender, receiver
}

// drain reads as the mesh does: while the poller sees bytes, or the stream says that it has some.
func drain(s *tlsStream, socket *loop, size func() int) (got []byte, err error) {
	for err == nil && (socket.Len() > 0 || socket.ended || s.buffered()) {
		into := make([]byte, size())
		var n int
		n, err = s.Receive(into)
		got = append(got, into[:n]...)
	}
	return got, err
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestWhatCountsAsSentCanBeReceivedHoweverItIsCut(t *testing.T) {
	data := noise(1 << 20)
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 0))
		anySize := func() int { return random.IntN(1 << random.IntN(19)) }
		socket := &loop{limit: anySize}
		sender, receiver := session(t, socket)
		var got []byte
		// The sender offers more as it goes, and splits what it offers anew each time.
		for sent, offered := 0, 0; sent < len(data); {
			offered = min(offered+anySize(), len(data))
			split := sent + random.IntN(offered-sent+1)
			n, err := sender.Send(data[sent:split], data[split:offered])
			must(t, err)
			if sent += n; sent == offered && sender.out != nil {
				t.Fatalf("seed %d: a flushed sender holds a chunk", seed)
			}
			if random.IntN(3) > 0 && sent < len(data) {
				continue
			}
			more, err := drain(receiver, socket, func() int { return anySize() + 1 })
			must(t, err)
			if got = append(got, more...); len(got) < sent {
				t.Fatalf("seed %d: %d bytes count as sent, but %d came", seed, sent, len(got))
			}
		}
		if !bytes.Equal(got, data) {
			t.Fatalf("seed %d: other bytes came", seed)
		}
	}
}

func TestSendDoesBoundedWork(t *testing.T) {
	data := make([]byte, 2*mostSendBytes)
	sender, _ := session(t, &loop{limit: func() int { return 0 }})
	for range 3 {
		if n, err := sender.Send(data, data); n != 0 || err != nil || len(sender.records.unsent) > len(chunk{}) {
			t.Errorf("a full socket took %d bytes with %v, and %d wait", n, err, len(sender.records.unsent))
		}
	}
	sender, _ = session(t, &loop{limit: unlimited})
	if n, err := sender.Send(data, nil); n != mostSendBytes || err != nil {
		t.Errorf("an endless socket took %d bytes with %v", n, err)
	}
}

func TestAChangedStreamGivesOnlyTheRecordsBeforeTheChange(t *testing.T) {
	// A record has a header, its plaintext, a type and a tag.
	const plain, record = 10, recordHeaderBytes + 10 + 1 + 16
	changes := []func([]byte) []byte{
		func(b []byte) []byte { return slices.Delete(b, record, 2*record) },
		func(b []byte) []byte { return slices.Concat(b[:record], b) },
	}
	for at := record; at < 2*record; at++ {
		changes = append(changes, func(b []byte) []byte { b[at] ^= 1; return b }, func(b []byte) []byte { return b[:at] })
	}
	data := noise(3 * plain)
	for i, change := range changes {
		socket := &loop{limit: unlimited, ended: true}
		sender, receiver := session(t, socket)
		for part := range slices.Chunk(data, plain) {
			_, err := sender.Send(part, nil)
			must(t, err)
		}
		socket.Buffer = *bytes.NewBuffer(change(socket.Bytes()))
		if got, err := drain(receiver, socket, func() int { return 100 }); !bytes.Equal(got, data[:plain]) {
			t.Errorf("change %d gave %x, and then %v", i, got, err)
		}
	}
}

// greetWithTLS dials as rank 1, as far as the start of the TLS handshake.
func greetWithTLS(t *testing.T, s *Network, conn net.Conn) *handshake {
	t.Helper()
	h := &handshake{conn: conn, secret: s.config.Secret, self: 1, encrypt: true}
	must(t, errors.Join(h.send(hello), h.receive(response)))
	return h
}

// wantRefusal waits until the listener has closed a connection.
func wantRefusal(t *testing.T, conn net.Conn, links linked) {
	t.Helper()
	if _, err := io.ReadAll(conn); errors.Is(err, os.ErrDeadlineExceeded) || len(links) > 0 {
		t.Errorf("the connection ended with %v, and made %d links", err, len(links))
	}
}

func TestTheChoiceOfTLSCannotBeChangedOnTheWay(t *testing.T) {
	for _, encrypt := range []bool{false, true} {
		var wire bytes.Buffer
		must(t, (&handshake{conn: &wire, secret: []byte("secret"), self: 1, encrypt: encrypt}).send(hello))
		wire.Bytes()[len(magic)] ^= plainVersion ^ tlsVersion
		listener := handshake{conn: &wire, secret: []byte("secret"), peer: anyPeer}
		if err := listener.receive(hello); err == nil || !strings.Contains(err.Error(), "secret") {
			t.Errorf("a changed hello gave %v", err)
		}
	}
}

func TestALinkThatAskedForTLSIsNotMadeWithout(t *testing.T) {
	links := make(linked, 1)
	s, dial := listen(t, links)
	conn := dial()
	must(t, greetWithTLS(t, s, conn).send(confirm))
	wantRefusal(t, conn, links)
}

func TestAnotherJobsKeyMakesNoLink(t *testing.T) {
	links := make(linked, 1)
	s, dial := listen(t, links)
	conn := dial()
	keys := func() (*tls.Config, error) { return jobtls.Config([]byte("another job's")) }
	if err := greetWithTLS(t, s, conn).secure(conn, tls.Client, keys); !errors.Is(err, jobtls.ErrWrongKey) {
		t.Errorf("the dialler got %v", err)
	}
	wantRefusal(t, conn, links)
}

// A message would otherwise seem to come from the wrong rank.
func TestASessionThatFollowsAnotherConnectionsGreetingsMakesNoLink(t *testing.T) {
	links := make(linked, 1)
	s, dial := listen(t, links)
	h, other := greetWithTLS(t, s, dial()), dial()
	greetWithTLS(t, s, other)
	must(t, h.secure(other, tls.Client, s.tlsConfig))
	must(t, h.send(confirm))
	wantRefusal(t, other, links)
}

// kept is a transport.Handler that passes its links on.
type kept chan transport.Link

func (k kept) Linked(_ int, link transport.Link, _, _ bool) { k <- link }
func (kept) Unreachable(int, error)                         {}

func TestThePollerSeesBytesThatCameWithTheHandshake(t *testing.T) {
	links := make(kept)
	s, dial := listen(t, links)
	conn := dial()
	h := greetWithTLS(t, s, conn)
	must(t, h.secure(conn, tls.Client, s.tlsConfig))
	// Without its connection, the session collects both records for one write.
	h.tls.attach(nil)
	must(t, h.send(confirm))
	_, err := io.WriteString(h.conn, "early")
	must(t, err)
	_, err = conn.Write(h.tls.records.unsent)
	must(t, err)

	link := <-links
	defer link.Close()
	must(t, link.Keep())
	if ready := s.Poll(false); len(ready) != 1 || !ready[0].Read {
		t.Fatalf("the poller found %v", ready)
	}
	into := make([]byte, 10)
	if n, err := link.Receive(into); string(into[:n]) != "early" || err != nil || link.Buffered() {
		t.Errorf("got %q, %v", into[:n], err)
	}
}
