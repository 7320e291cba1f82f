// Package comm is an authenticated full TCP mesh that carries batches of
// messages in length-prefixed msgpack frames. It knows nothing of what they mean.
// Programs normally use package rank, which runs on the same mesh.
//
// Frames between two ranks arrive in order. No goroutine reads in the
// background: whoever waits for a frame reads the sockets itself, which halves
// the latency and makes a slow receiver hold its senders back.
//
// A mesh shares one lock with its owner, as a [sync.Cond] does. Every method is
// called with that lock held, those that block release it meanwhile, and
// callbacks run under it.
package comm

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/clock"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/system"
	"github.com/ftrun/ftrun/internal/tcp"
	"github.com/ftrun/ftrun/internal/transport"
)

// MaxMessageBytes bounds one message, at 256 MiB.
const MaxMessageBytes = mesh.MaxMessageBytes

// Config describes one rank's end of a mesh.
type Config struct {
	Rank, Size int
	// Secret is shared by the ranks of the job, and never sent.
	Secret []byte
	// Lock guards the mesh.
	Lock sync.Locker
	// Deliver receives each frame, and owns it until [Frame.Release]. It may
	// send, but must not call a method that reads or blocks.
	Deliver func(*Frame)
	// Broken reports a peer that cannot be reached. Once connected, a broken link
	// stays broken, and what is sent on it is discarded. A lack of descriptors or of
	// kernel memory is waited out for most of Timeout, and then reported too, under this
	// rank's own number if it cannot tell who is dialling.
	Broken func(peer int, cause error)
	// Timeout is how long another machine may leave packets unanswered before its
	// link counts as broken. Zero means 10 s.
	Timeout time.Duration
	// LocalSize is how many ranks share this machine. A waiting rank spins only
	// if each has a core, and batches wait longer where they do not. Zero is for a
	// rank that shares its process, and so leaves all waiting to the Go runtime.
	LocalSize int
	// Deprecated: Extras is ignored.
	Extras *system.Extras[Label]
}

// An Endpoint is where a rank listens.
type Endpoint struct {
	// Addresses are IP addresses of its host, best first. They are tried side by
	// side, so some may be unreachable or belong to another machine.
	Addresses []string
	Port      uint16
}

// A Label says what the messages of a frame are. The mesh only compares labels.
type Label struct {
	// Kind must not be zero, which the mesh keeps for itself.
	Kind            uint8
	Step, Tag, Type uint64
}

// A Frame is a batch of messages from one rank.
type Frame struct {
	Label
	From int
	// Seq is the sequence number that the sender gave the batch.
	Seq uint64
	// Body holds Count messages, one after another. The owner of the frame may
	// change both as it consumes them.
	Count int
	Body  []byte

	inner *mesh.Frame
}

var frames = sync.Pool{New: func() any { return new(Frame) }}

// Release gives up the frame and its Body. Call it once, with the lock held.
func (f *Frame) Release() {
	f.inner.Release()
	*f = Frame{}
	frames.Put(f)
}

// A Mesh is one rank's links to all the others, and to itself.
type Mesh struct {
	inner *mesh.Mesh
	size  int
}

// New returns a mesh without links to other ranks: see Listen and Connect.
func New(config Config) (*Mesh, error) {
	if config.Rank < 0 || config.Rank >= config.Size {
		return nil, fmt.Errorf("comm: rank %d is not in a mesh of %d", config.Rank, config.Size)
	}
	if config.Lock == nil || config.Deliver == nil || config.Broken == nil {
		return nil, errors.New("comm: Config needs Lock, Deliver and Broken")
	}
	network, err := tcp.New(tcp.Config{
		Rank: config.Rank, Size: config.Size, Secret: config.Secret, Timeout: config.Timeout, LocalSize: config.LocalSize, Eager: true,
	})
	if err != nil {
		return nil, fmt.Errorf("comm: %w", err)
	}
	deliver := func(inner *mesh.Frame) {
		f := frames.Get().(*Frame)
		*f = Frame{Label(inner.Label), inner.From, inner.Seq, inner.Count, inner.Body, inner}
		config.Deliver(f)
	}
	return &Mesh{size: config.Size, inner: mesh.New(mesh.Config{
		Rank: config.Rank, Size: config.Size, Lock: config.Lock, Deliver: deliver, Broken: config.Broken,
		Timeout: config.Timeout, Network: network, Clock: clock.Real{}, Limits: network.Limits(),
	})}, nil
}

// Listen starts accepting peers at an IP address, or on every interface if ip is
// empty, and returns the port. The port closes when Connect returns.
func (m *Mesh) Listen(ip string) (port uint16, err error) { return m.inner.Listen(ip) }

// Connect blocks until every other rank is linked or dropped. peers is indexed
// by rank, and one with port 0 is not dialled. A peer that stays out of reach is
// reported to Broken, and still waited for.
func (m *Mesh) Connect(ctx context.Context, peers []Endpoint) error {
	if len(peers) != m.size {
		return fmt.Errorf("comm: %d endpoints for %d ranks", len(peers), m.size)
	}
	return m.inner.ConnectAll(ctx, func(rank int) transport.Endpoint {
		return transport.Endpoint{Addresses: peers[rank].Addresses, Port: peers[rank].Port}
	})
}

// Send begins a batch whose first message is a copy of head and then tail. The
// batch leaves when it is full, on Flush, or after a short delay. Send never
// blocks: follow it with WaitForRoom. It panics on a message of more than
// MaxMessageBytes.
func (m *Mesh) Send(to int, label Label, seq uint64, head, tail []byte) {
	m.inner.Send(to, mesh.Label(label), seq, head, tail)
}

// SendNow is Send for a message that leaves at once, after those before it.
func (m *Mesh) SendNow(to int, label Label, seq uint64, head, tail []byte) {
	m.inner.SendNow(to, mesh.Label(label), seq, head, tail)
}

// Extend adds a message of size bytes, at least one, to the batch that the last
// Send to that rank began, and returns the memory to fill in before the lock is
// released. It returns nil if that batch is full, has left or has another label.
func (m *Mesh) Extend(to int, label *Label, size int) []byte {
	return m.inner.Extend(to, (*mesh.Label)(label), size)
}

// WaitForRoom blocks while more than a batch waits to be written to a rank. It
// delivers frames meanwhile.
func (m *Mesh) WaitForRoom(to int) { m.inner.AwaitRoom(to, nil) }

// Flush writes every batch now, as far as the sockets take them. The rest follows
// by itself.
func (m *Mesh) Flush() { m.inner.Flush() }

// FlushTo writes the batch for one rank now, as far as its socket takes it.
func (m *Mesh) FlushTo(to int) { m.inner.FlushTo(to) }

// Unflushed reports whether Flush may have anything to do.
func (m *Mesh) Unflushed() bool { return m.inner.Unflushed() }

// Poll delivers the frames that have arrived, without waiting.
func (m *Mesh) Poll() { m.inner.Poll() }

// Wait blocks until frames may have been delivered, or until Wake. Call it in a
// loop that checks a condition, and Flush first if that depends on an answer.
func (m *Mesh) Wait() { m.inner.Wait() }

// Wake makes every Wait return, for a change that no frame caused.
func (m *Mesh) Wake() { m.inner.Wake() }

// Full reports whether so many frames are unreleased that only a rank which
// needs a new one should read on.
func (m *Mesh) Full() bool { return m.inner.Full() }

// Land posts a receive: it offers memory for a large message that is expected from a
// rank, which saves copying it afterwards. If the next frame of that Kind and Tag has
// that label and one message that fits, all of its Body but the first skip bytes may
// be read into memory.
//
// Call end once, before the Body of any frame is used and before the next Land. It
// reports whether the message of f, which may be nil, is in memory. If not, memory
// is as it was. Every other frame is whole again afterwards.
func (m *Mesh) Land(from int, label Label, skip int, memory []byte) (end func(f *Frame) bool) {
	m.inner.PostReceive(from, mesh.Label(label), skip, memory)
	return func(f *Frame) bool {
		if f == nil {
			return m.inner.EndReceive(nil)
		}
		return m.inner.EndReceive(f.inner)
	}
}

// Drop closes the link to a peer that has crashed, or stops waiting for it.
func (m *Mesh) Drop(peer int) { m.inner.Drop(peer) }

// Close drops every link at once, with whatever is still on its way. Close only
// when the peers have said that they need nothing more.
func (m *Mesh) Close() { m.inner.Close() }
