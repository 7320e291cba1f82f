package mesh

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// MaxMessageBytes bounds one message.
const MaxMessageBytes = 256 << 20

// A Label says what the messages of a frame are. Kind 0 is the mesh's own.
type Label struct {
	Kind            uint8
	Step, Tag, Type uint64
}

// A Frame is a batch of Count messages from one rank, one after another in Body.
type Frame struct {
	Label
	Context
	From  int
	Seq   uint64
	Count int
	Body  []byte

	mesh   *Mesh
	buffer *buffer
}

// Release gives up the frame and its Body. Call it once, with the lock held.
func (f *Frame) Release() {
	if f.mesh.posted.buffer == f.buffer {
		f.mesh.posted.withdraw()
	}
	if f.mesh.backpressure.release(cap(f.buffer.bytes)) {
		f.mesh.Wake()
	}
	f.buffer.recycle()
}

// On the wire a frame is its big-endian 32-bit length, then the msgpack array
// [kind, step, tag, type, seq, count, body]. Count and the length of body have a
// fixed width, so that they can be filled in when the batch is complete. A context that
// is not zero adds its three numbers after seq.
const (
	prefixBytes    = 4
	frameFields    = 7
	contextFields  = 3
	maxHeaderBytes = prefixBytes + 1 + 5 + (4+contextFields)*9 + 5 + 5
	maxFrameBytes  = MaxMessageBytes + maxHeaderBytes
)

func appendHeader(b []byte, context Context, label Label, seq uint64) []byte {
	numbers := []uint64{uint64(label.Kind), label.Step, label.Tag, label.Type, seq, context.Team, context.Group, context.Epoch}
	if context == (Context{}) {
		numbers = numbers[:len(numbers)-contextFields]
	}
	b = wire.AppendLength(append(b, 0, 0, 0, 0), wire.Array, len(numbers)+2)
	for _, field := range numbers {
		b = wire.AppendUint(b, field)
	}
	return append(b, msgpcode.Uint32, 0, 0, 0, 0, msgpcode.Bin32, 0, 0, 0, 0)
}

// completeHeader fills in what appendHeader left blank.
func completeHeader(header []byte, count, bodyBytes int) {
	binary.BigEndian.PutUint32(header, uint32(len(header)-prefixBytes+bodyBytes))
	binary.BigEndian.PutUint32(header[len(header)-9:], uint32(count))
	binary.BigEndian.PutUint32(header[len(header)-4:], uint32(bodyBytes))
}

// parse reads a frame without its length prefix.
func (f *Frame) parse(data []byte) error {
	c := wire.Cursor{Rest: data}
	fields, kind := c.Length(wire.Array), c.Uint()
	f.Label = Label{Kind: uint8(kind), Step: c.Uint(), Tag: c.Uint(), Type: c.Uint()}
	if f.Seq = c.Uint(); fields == frameFields+contextFields {
		f.Context, fields = Context{Team: c.Uint(), Group: c.Uint(), Epoch: c.Uint()}, frameFields
	}
	count := c.Uint()
	f.Count, f.Body = int(count), c.Take(c.Length(wire.Bin))
	if c.Err != nil {
		return fmt.Errorf("malformed frame: %w", c.Err)
	}
	if fields != frameFields || kind != uint64(f.Kind) || len(c.Rest) > 0 || count == 0 || count > uint64(max(len(f.Body), 1)) {
		return errors.New("malformed frame")
	}
	return nil
}
