package link

import (
	"bytes"
	"io"
	"sync"

	"github.com/ftrun/ftrun/internal/wire"
)

// An Outbox writes values to a wire stream in order, without ever making the
// sender wait. After a failed write it drops everything: the reader of the other
// direction finds out. It is safe for several goroutines.
type Outbox[T any] struct {
	stream io.Writer

	mu    sync.Mutex
	queue [][]byte
	// writing says that a goroutine is at work on the queue.
	writing, broken bool
}

// NewOutbox returns an Outbox on stream.
func NewOutbox[T any](stream io.Writer) *Outbox[T] { return &Outbox[T]{stream: stream} }

// Encoded is a value in wire form, which many outboxes can share.
type Encoded[T any] []byte

// Encode returns the wire form of a value. Every value that the launcher and the
// agent build fits a wire stream, because their parts are bounded.
func Encode[T any](value T) Encoded[T] {
	var buffer bytes.Buffer
	if err := wire.NewWriter[T](&buffer).Write(value); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

// Send queues a value, and keeps no reference to it.
func (o *Outbox[T]) Send(value T) { o.SendEncoded(Encode(value)) }

// SendEncoded queues a value that is already in wire form.
func (o *Outbox[T]) SendEncoded(value Encoded[T]) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.broken {
		return
	}
	o.queue = append(o.queue, value)
	if !o.writing {
		o.writing = true
		go o.write()
	}
}

func (o *Outbox[T]) write() {
	for batch := o.take(false); batch != nil; {
		data := batch[0]
		if len(batch) > 1 {
			data = bytes.Join(batch, nil)
		}
		_, err := o.stream.Write(data)
		batch = o.take(err != nil)
	}
}

// take returns all that is queued. If that is nothing, the writer must end.
func (o *Outbox[T]) take(failed bool) (batch [][]byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.broken = failed; !failed {
		batch = o.queue
	}
	o.queue, o.writing = nil, batch != nil
	return batch
}
