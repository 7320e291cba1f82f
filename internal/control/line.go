package control

import (
	"fmt"
	"net"

	"github.com/ftrun/ftrun/internal/wire"
)

// A Line is a rank's way to its agent.
type Line interface {
	// Greet sends hello, and waits for the first answer.
	Greet(hello Hello) (ToRank, error)
	// Serve has each further message passed to hear, in order, and then the reason
	// for the line's end to ended. It does not wait for them.
	Serve(hear func(ToRank), ended func(error))
	// Send is safe from any goroutine. It fails only if the line has ended.
	Send(FromRank)
	Close()
}

type socketLine struct {
	conn net.Conn
	in   *wire.Reader[ToRank]
	out  *wire.Writer[FromRank]
}

// NewLine returns the line that runs over a socket.
func NewLine(conn net.Conn) Line {
	return socketLine{conn, wire.NewReader[ToRank](conn), wire.NewWriter[FromRank](conn)}
}

func (l socketLine) Greet(hello Hello) (ToRank, error) {
	l.Send(FromRank{Hello: &hello})
	m, err := l.in.Read()
	if err != nil {
		return m, fmt.Errorf("no welcome from ftrun: %w", err)
	}
	return m, nil
}

func (l socketLine) Serve(hear func(ToRank), ended func(error)) {
	go func() {
		m, err := l.in.Read()
		for ; err == nil; m, err = l.in.Read() {
			hear(m)
		}
		ended(err)
	}()
}

func (l socketLine) Send(m FromRank) { _ = l.out.Write(m) }

func (l socketLine) Close() { _ = l.conn.Close() }
