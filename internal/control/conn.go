package control

import (
	"fmt"
	"net"

	"github.com/ftrun/ftrun/internal/wire"
)

// A Conn is a rank's control connection to its agent.
type Conn interface {
	// Greet sends hello, and waits for the first answer.
	Greet(hello Hello) (ToRank, error)
	// Serve has each further message passed to hear, in order, and then the reason
	// for the connection's end to ended. It does not wait for them.
	Serve(hear func(ToRank), ended func(error))
	// Send is safe from any goroutine. It fails only if the connection has ended.
	Send(FromRank)
	Close()
}

type socketConn struct {
	conn net.Conn
	in   *wire.Reader[ToRank]
	out  *wire.Writer[FromRank]
}

// NewConn returns the connection that runs over a socket.
func NewConn(conn net.Conn) Conn {
	return socketConn{conn, wire.NewReader[ToRank](conn), wire.NewWriter[FromRank](conn)}
}

func (c socketConn) Greet(hello Hello) (ToRank, error) {
	c.Send(FromRank{Hello: &hello})
	m, err := c.in.Read()
	if err != nil {
		return m, fmt.Errorf("no welcome from ftrun: %w", err)
	}
	return m, nil
}

func (c socketConn) Serve(hear func(ToRank), ended func(error)) {
	go func() {
		m, err := c.in.Read()
		for ; err == nil; m, err = c.in.Read() {
			hear(m)
		}
		ended(err)
	}()
}

func (c socketConn) Send(m FromRank) { _ = c.out.Write(m) }

func (c socketConn) Close() { _ = c.conn.Close() }
