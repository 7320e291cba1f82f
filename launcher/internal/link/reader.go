package link

import (
	"bufio"
	"errors"
	"fmt"
	"io"

	"github.com/ftrun/ftrun/internal/wire"
)

// A Reader receives one agent's messages, and passes only those that are safe to
// act on.
type Reader struct {
	stream *wire.Reader[FromAgent]
	size   int
	owns   func(rank int) bool
}

// Accept checks the version of an agent that has greeted. The job has size ranks, and
// owns says which of them are this agent's.
func Accept(stream io.Reader, size int, owns func(rank int) bool) (*Reader, error) {
	r := &Reader{stream: wire.NewReader[FromAgent](bufio.NewReaderSize(stream, ChunkBytes)), size: size, owns: owns}
	first, err := r.stream.Read()
	if err != nil {
		return nil, err
	}
	if first.Version != Version {
		return nil, fmt.Errorf("its ftrun speaks protocol %d and this one %d: install the same release on every host", first.Version, Version)
	}
	return r, nil
}

// Read returns the next message.
func (r *Reader) Read() (FromAgent, error) {
	m, err := r.stream.Read()
	switch {
	case err != nil:
		return FromAgent{}, err
	case m.Spawned != nil && !r.isOwn(m.Spawned.Rank),
		m.Rank != nil && !r.isOwn(m.Rank.Rank),
		m.Ended != nil && !r.isOwn(m.Ended.Rank),
		m.Output != nil && !r.isOwn(m.Output.Rank):
		return FromAgent{}, errors.New("the agent reported a rank that is not its own")
	case m.Output != nil && (m.Output.Stream >= Streams || len(m.Output.Data) > ChunkBytes):
		return FromAgent{}, errors.New("the agent reported output that no rank could write")
	case m.InputCredit < 0 || m.InputCredit > ChunkBytes:
		return FromAgent{}, errors.New("the agent reported credit for input that it never had")
	}
	return m, nil
}

func (r *Reader) isOwn(rank int) bool { return rank >= 0 && rank < r.size && r.owns(rank) }
