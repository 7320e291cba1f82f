package mesh

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/tcp"
	"github.com/ftrun/ftrun/internal/transport"
)

const (
	loopback = "127.0.0.1"
	// patience outlasts every test, so nothing passes by waiting for a time-out.
	patience                 = time.Hour
	heldBytes, maxBatchBytes = 16 << 20, 64 << 10
)

var (
	secret = []byte("the job's secret")
	label  = Label{Kind: 1, Step: 2, Tag: 3, Type: 1 << 60}
)

// An end is a mesh that keeps what it is given.
type end struct {
	*Mesh
	sync.Mutex
	port uint16
	// encrypt has the links that are dialled to this end use TLS.
	encrypt bool
	frames  []*Frame
	broken  chan error
}

func newEnd(t testing.TB, rank, size int, timeout time.Duration) *end {
	e := &end{broken: make(chan error, 100)}
	network, err := tcp.New(tcp.Config{Rank: rank, Size: size, Secret: secret, Timeout: timeout})
	if err != nil {
		t.Fatal(err)
	}
	e.Mesh = New(Config{
		Rank: rank, Size: size, Lock: e, Timeout: timeout, Network: network, Clock: clock.Real{}, Limits: network.Limits(),
		Deliver: func(f *Frame) { e.frames = append(e.frames, f) },
		Broken:  func(peer int, cause error) { e.broken <- fmt.Errorf("rank %d: %w", peer, cause) },
	})
	t.Cleanup(func() { e.do(e.Close) })
	return e
}

func (e *end) connectAll(ctx context.Context, peers []transport.Endpoint) error {
	return e.ConnectAll(ctx, func(rank int) transport.Endpoint { return peers[rank] })
}

func (e *end) do(f func()) {
	e.Lock()
	defer e.Unlock()
	f()
}

func (e *end) next() *Frame {
	for len(e.frames) == 0 {
		e.Wait()
	}
	f := e.frames[0]
	e.frames = e.frames[1:]
	return f
}

func (e *end) address() string { return net.JoinHostPort(loopback, fmt.Sprint(e.port)) }

func listen(t *testing.T, size int, timeout time.Duration) []*end {
	ends := make([]*end, size)
	for rank := range ends {
		e := newEnd(t, rank, size, timeout)
		var err error
		if e.do(func() { e.port, err = e.Listen(loopback) }); err != nil {
			t.Fatal(err)
		}
		ends[rank] = e
	}
	return ends
}

// together runs f for each end at once, with its lock.
func together(ends []*end, f func(rank int, e *end)) {
	var group sync.WaitGroup
	for rank, e := range ends {
		group.Go(func() { e.do(func() { f(rank, e) }) })
	}
	group.Wait()
}

func connect(t *testing.T, ends []*end, addresses ...string) []*end {
	peers := make([]transport.Endpoint, len(ends))
	for rank, e := range ends {
		peers[rank] = transport.Endpoint{Addresses: append(addresses, loopback), Port: e.port, Encrypt: e.encrypt}
	}
	together(ends, func(_ int, e *end) {
		if err := e.connectAll(t.Context(), peers); err != nil {
			t.Error(err)
		}
	})
	return ends
}

// exchange checks that every end can reach every end with messages of many sizes.
func exchange(t *testing.T, ends []*end) {
	sizes := []int{1, 7, 100, 5000, 70000, 3, 3 << 20, 1}
	message := func(from, to, i int) []byte { return bytes.Repeat([]byte{byte(from<<6 + to<<3 + i)}, sizes[i]) }
	together(ends, func(rank int, e *end) {
		for to := range ends {
			for i := range sizes {
				data := message(rank, to, i)
				if room := e.Extend(to, &label, len(data)); room != nil {
					copy(room, data)
				} else {
					e.Send(to, label, 9, data[:1], data[1:])
					e.AwaitRoom(to, nil)
				}
			}
		}
		got, counts := make([][]byte, len(ends)), 0
		for counts < len(ends)*len(sizes) {
			f := e.next()
			if f.Label != label || f.Seq != 9 {
				t.Errorf("frame has label %v and sequence number %d", f.Label, f.Seq)
			}
			got[f.From], counts = append(got[f.From], f.Body...), counts+f.Count
			f.Release()
		}
		for from := range ends {
			var want []byte
			for i := range sizes {
				want = append(want, message(from, rank, i)...)
			}
			if !bytes.Equal(got[from], want) {
				t.Errorf("rank %d got other bytes than rank %d sent", rank, from)
			}
		}
	})
}

func TestMeshCarriesEverySize(t *testing.T) {
	for _, size := range []int{1, 2, 4} {
		exchange(t, connect(t, listen(t, size, patience)))
	}
}

func dial(t *testing.T, address string) net.Conn {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func TestOutsidersNeitherJoinNorDelay(t *testing.T) {
	ends := listen(t, 3, patience)
	for _, e := range ends[:2] {
		for range 128 {
			dial(t, e.address())
		}
		junk := dial(t, e.address())
		_, _ = junk.Write(bytes.Repeat([]byte(rand.Text()), 10))
		impostor := dial(t, e.address())
		h := greeter{conn: impostor, secret: []byte("a guess"), self: 2, peer: e.config.Rank}
		if err := h.send(hello); err != nil {
			t.Fatal(err)
		}
		for _, conn := range []net.Conn{junk, impostor} {
			if reply, _ := io.ReadAll(conn); len(reply) > 0 {
				t.Errorf("an outsider was answered with %q", reply)
			}
		}
	}
	exchange(t, connect(t, ends))
	if conn, err := net.Dial("tcp", ends[0].address()); err == nil {
		h := greeter{conn: conn, secret: secret, self: 2}
		if h.send(hello) == nil && h.receive(response) == nil {
			t.Error("the port is still open after Connect")
		}
		_ = conn.Close()
	}
}

// tap records what is written to a connection.
type tap struct {
	net.Conn
	written bytes.Buffer
}

func (c *tap) Write(p []byte) (int, error) {
	c.written.Write(p)
	return c.Conn.Write(p)
}

// impersonate joins as rank 1 by hand.
func impersonate(t *testing.T, e *end) *tap {
	conn := &tap{Conn: dial(t, e.address())}
	h := greeter{conn: conn, secret: secret, self: 1}
	if h.send(hello) != nil || h.receive(response) != nil || h.send(confirm) != nil {
		t.Fatal("handshake failed")
	}
	e.do(func() {
		if err := e.connectAll(t.Context(), make([]transport.Endpoint, 2)); err != nil {
			t.Fatal(err)
		}
	})
	return conn
}

func TestReplayedHandshakeDoesNotJoin(t *testing.T) {
	recorded := impersonate(t, listen(t, 2, patience)[0]).written.Bytes()
	if bytes.Contains(recorded, secret) {
		t.Error("the secret was sent in clear")
	}
	ends := listen(t, 2, patience)
	replay := dial(t, ends[0].address())
	_, _ = replay.Write(recorded)
	_, _ = io.ReadAll(replay) // ends when the listener gives up on it
	exchange(t, connect(t, ends))
}

func TestFrameIsPlainMsgpack(t *testing.T) {
	e := listen(t, 2, patience)[0]
	conn := impersonate(t, e)
	e.do(func() {
		e.Send(1, label, 300, []byte("ab"), nil)
		copy(e.Extend(1, &label, 2), "cd")
	})
	var length uint32
	if err := binary.Read(conn, binary.BigEndian, &length); err != nil {
		t.Fatal(err)
	}
	data := make([]byte, length)
	_, _ = io.ReadFull(conn, data)
	var fields []any
	if err := msgpack.Unmarshal(data, &fields); err != nil {
		t.Fatal(err)
	}
	if got, want := fmt.Sprint(fields), fmt.Sprint([]any{1, 2, 3, 1 << 60, 300, 2, []byte("abcd")}); got != want {
		t.Errorf("frame is %s, want %s", got, want)
	}
}

func TestBadStreamBreaksTheLink(t *testing.T) {
	for want, stream := range map[string]string{
		"exceeds the limit": "\xff\xff\xff\xff",
		"malformed frame":   "\x00\x00\x00\x02\x97\xc1",
		"closed by":         "\x00\x00\x01\x00\x97",
	} {
		e := listen(t, 2, patience)[0]
		conn := impersonate(t, e)
		_, _ = io.WriteString(conn, stream)
		_ = conn.Close()
		e.do(func() {
			for len(e.broken) == 0 {
				e.Wait()
			}
		})
		if err := <-e.broken; !strings.Contains(err.Error(), want) || len(e.frames) > 0 {
			t.Errorf("stream %q gave %v and %d frames", stream, err, len(e.frames))
		}
	}
}

func TestConnectGetsPastWrongAddresses(t *testing.T) {
	ends := listen(t, 2, patience)
	// One address refuses, and the other accepts and says nothing.
	silent, err := net.Listen("tcp", net.JoinHostPort("127.0.0.3", fmt.Sprint(ends[0].port)))
	if err != nil {
		t.Skipf("no second loopback address: %v", err)
	}
	defer func() { _ = silent.Close() }()
	exchange(t, connect(t, ends, "127.0.0.2", "127.0.0.3"))
}

func TestUnreachablePeerIsReportedAndCanBeDropped(t *testing.T) {
	ends := listen(t, 2, 50*time.Millisecond)
	ends[0].do(ends[0].Close)
	e := ends[1]
	go func() {
		if err := <-e.broken; !strings.Contains(err.Error(), ends[0].address()) {
			t.Errorf("the report does not name the address: %v", err)
		}
		e.do(func() { e.Drop(0) })
	}()
	e.do(func() {
		if err := e.connectAll(context.Background(), []transport.Endpoint{{Addresses: []string{loopback}, Port: ends[0].port}, {}}); err != nil {
			t.Error(err)
		}
	})
}

// Rank 0 floods rank 1, which passes everything on to a slow rank 2. Rank 1 spends
// its time waiting for room, and must not soak up the flood meanwhile.
func TestBackpressureReachesTheSource(t *testing.T) { checkBackpressure(t, listen(t, 3, patience)) }

func checkBackpressure(t *testing.T, ends []*end) {
	messages := 6 * heldBytes / maxBatchBytes
	if testing.Short() {
		messages /= 2
	}
	connect(t, ends)
	peak := 0
	together(ends, func(rank int, e *end) {
		data := make([]byte, maxBatchBytes)
		for i := range messages {
			if rank > 0 {
				e.next().Release()
			}
			if rank < 2 {
				e.Send(rank+1, label, 0, nil, data)
				e.AwaitRoom(rank+1, nil)
			} else if i%100 == 0 {
				time.Sleep(50 * time.Millisecond)
			}
			if rank == 1 {
				peak = max(peak, e.backpressure.held)
			}
		}
	})
	if peak > heldBytes+1<<20 {
		t.Errorf("the middle rank held %d MiB", peak>>20)
	}
}

func FuzzStream(f *testing.F) {
	valid := append(appendHeader(nil, Context{}, label, 7), "body"...)
	completeHeader(valid[:len(valid)-4], 2, 4)
	f.Add(slices.Concat(valid, valid), uint8(3))
	f.Add([]byte("\x00\x00\x00\x08\x97\x00\x00\x01\x00\x05\x01\xc5"), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, cut uint8) {
		// However the stream is cut into reads, it gives the same frames.
		read := func(chunk int) (frames []string) {
			e := newEnd(t, 0, 2, patience)
			for part := range slices.Chunk(stream, chunk) {
				e.consume(e.link(1), part)
			}
			for _, f := range e.frames {
				frames = append(frames, fmt.Sprint(f.Label, f.Seq, f.Count, string(f.Body)))
			}
			return append(frames, fmt.Sprint(len(e.broken)))
		}
		if whole, parts := read(len(stream)+1), read(int(cut)+1); !slices.Equal(whole, parts) {
			t.Errorf("whole: %v, in parts: %v", whole, parts)
		}
	})
}

func TestPostedReceiveThatIsGivenUpLeavesTheFrameWhole(t *testing.T) {
	const skip, size = 5, 1 << 20
	body := bytes.Repeat([]byte(rand.Text()), size)[:size]
	header := appendHeader(nil, Context{}, label, 0)
	completeHeader(header, 1, size)
	stream := slices.Concat(header, body)
	// The offer ends halfway through the frame, after it, or with its use.
	for _, c := range []struct {
		sent int
		use  bool
	}{{size / 2, false}, {len(stream), false}, {len(stream), true}} {
		e := listen(t, 2, patience)[0]
		conn := impersonate(t, e).Conn
		e.do(func() {
			before := bytes.Repeat([]byte{1, 2, 3}, size)[:size]
			memory := bytes.Clone(before)
			e.PostReceive(1, label, skip, memory)
			go func() { _, _ = conn.Write(stream[:c.sent]) }()
			for len(e.frames) == 0 && (c.sent == len(stream) || e.links[1].missing != len(stream)-c.sent) {
				e.Wait()
			}
			if !bytes.Equal(memory[:1000], body[skip:][:1000]) {
				t.Errorf("%+v: nothing was read in place", c)
			}
			if c.use {
				if !e.EndReceive(e.next()) || !bytes.Equal(memory[:size-skip], body[skip:]) {
					t.Error("the message is not in the offered memory")
				}
				return
			}
			if e.EndReceive(nil); !bytes.Equal(memory, before) {
				t.Errorf("%+v: the memory is not as it was", c)
			}
			clear(memory)
			go func() { _, _ = conn.Write(stream[c.sent:]) }()
			if !bytes.Equal(e.next().Body, body) {
				t.Errorf("%+v: the frame is not whole", c)
			}
		})
	}
}
