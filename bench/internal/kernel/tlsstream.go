package kernel

import (
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/ftrun/ftrun/internal/jobtls"
	"github.com/ftrun/ftrun/rank"
)

// TLSStream is the baseline of Msgrate on an encrypted link. It moves the same messages with
// nothing but crypto/tls, on a connection of its own between two ranks of one machine.
func TLSStream(w *rank.World, size, windows int) (Result, error) {
	if w.Size() != 2 {
		return Result{}, errors.New("tls-stream needs exactly two ranks: run ftrun -np 2 ftbench tls-stream")
	}
	conn, err := connectTLS(w)
	if err != nil {
		return Result{}, err
	}
	defer func() { _ = conn.Close() }()
	payload, move := firstPayload(w, size), writeWindow
	if w.Rank() == 1 {
		move = readWindow
	}
	seconds, err := repeat(windows/10, windows, func(n int) error { return move(conn, payload, n*Window) })
	if err != nil {
		return Result{}, err
	}
	if err := checkBody(payload); err != nil {
		return Result{}, err
	}
	return share(w, rate("tls-stream", size, windows*Window, seconds))
}

// connectTLS has the settings of an encrypted link, and so its cipher.
func connectTLS(w *rank.World) (*tls.Conn, error) {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		return nil, err
	}
	defer func() { _ = listener.Close() }()
	server, err := rank.Broadcast(w, 0, struct{ Address, Secret string }{listener.Addr().String(), rand.Text()})
	if err != nil {
		return nil, err
	}
	config, err := jobtls.Config([]byte(server.Secret))
	if err != nil {
		return nil, err
	}
	if w.Rank() == 1 {
		conn, err := tls.Dial("tcp", server.Address, config)
		if err != nil {
			return nil, fmt.Errorf("tls-stream needs both ranks on one machine: %w", err)
		}
		return conn, nil
	}
	_ = listener.SetDeadline(time.Now().Add(time.Minute))
	socket, err := listener.Accept()
	if err != nil {
		return nil, err
	}
	conn := tls.Server(socket, config)
	return conn, conn.Handshake()
}

func writeWindow(conn *tls.Conn, payload []byte, first int) error {
	for n := first; n < first+Window; n++ {
		stamp(payload, n)
		if _, err := conn.Write(payload); err != nil {
			return err
		}
	}
	_, err := io.ReadFull(conn, make([]byte, 1))
	return err
}

func readWindow(conn *tls.Conn, payload []byte, first int) error {
	for n := first; n < first+Window; n++ {
		if _, err := io.ReadFull(conn, payload); err != nil {
			return err
		}
		if err := checkStamp(payload, len(payload), n); err != nil {
			return err
		}
	}
	_, err := conn.Write([]byte{0})
	return err
}
