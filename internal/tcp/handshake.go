package tcp

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
)

// A connection starts with three greetings of one fixed size:
//
//	dialer    hello     its challenge
//	listener  response  its challenge
//	dialer    confirm
//
// Each is magic, version, sender, receiver, a random challenge, and an HMAC of
// its place in the exchange, the challenge that it answers and all of the above.
// A dialler without the secret gets no reply, and a replayed hello cannot be confirmed.
// A listener that is the higher rank then sends one byte if it keeps the connection.
//
// The dialler asks for TLS by its version, which the HMAC keeps anyone else from changing.
// The TLS handshake then comes before confirm. All ranks have the same TLS key, so it is
// confirm, inside the session, that ties the session to these two ranks.
const (
	plainVersion, tlsVersion = 2, 3

	magic          = "ftrun"
	challengeBytes = 16
	ranksAt        = len(magic) + 1
	challengeAt    = ranksAt + 8
	proofAt        = challengeAt + challengeBytes
	greetingBytes  = proofAt + sha256.Size
)

type stage byte

const (
	hello stage = iota
	response
	confirm
)

const anyPeer = -1

// A handshake is one end's state in the exchange.
type handshake struct {
	conn       io.ReadWriter
	secret     []byte
	self, peer int
	// encrypt is the dialler's choice, and tls is set once that has been carried out.
	encrypt bool
	tls     *tlsStream
	// ours and theirs are the latest challenges, zero before the first.
	ours, theirs [challengeBytes]byte
}

func (h *handshake) version() byte {
	if h.encrypt {
		return tlsVersion
	}
	return plainVersion
}

// secure moves the rest of the exchange into a TLS session, if the dialler has asked for one.
func (h *handshake) secure(conn net.Conn, role func(net.Conn, *tls.Config) *tls.Conn, keys func() (*tls.Config, error)) error {
	if !h.encrypt {
		return nil
	}
	config, err := keys()
	if err != nil {
		return err
	}
	if h.tls, err = startTLS(conn, role, config); err != nil {
		return err
	}
	h.conn = h.tls.conn
	return nil
}

func (h *handshake) proof(s stage, answers [challengeBytes]byte, greeting []byte) []byte {
	mac := hmac.New(sha256.New, h.secret)
	mac.Write(append([]byte{byte(s)}, answers[:]...))
	mac.Write(greeting)
	return mac.Sum(nil)
}

func (h *handshake) send(s stage) error {
	_, _ = rand.Read(h.ours[:])
	greeting := append(make([]byte, 0, greetingBytes), magic...)
	greeting = binary.BigEndian.AppendUint32(append(greeting, h.version()), uint32(h.self))
	greeting = binary.BigEndian.AppendUint32(greeting, uint32(h.peer))
	greeting = append(greeting, h.ours[:]...)
	_, err := h.conn.Write(append(greeting, h.proof(s, h.theirs, greeting)...))
	return err
}

// receive checks a greeting, and learns the peer and its choice of TLS from a hello.
func (h *handshake) receive(s stage) error {
	var greeting [greetingBytes]byte
	if _, err := io.ReadFull(h.conn, greeting[:]); err != nil {
		return fmt.Errorf("no handshake: %w", err)
	}
	from := int(binary.BigEndian.Uint32(greeting[ranksAt:]))
	to := int(binary.BigEndian.Uint32(greeting[ranksAt+4:]))
	if s == hello {
		h.encrypt = greeting[len(magic)] == tlsVersion
	}
	switch {
	case !bytes.HasPrefix(greeting[:], []byte(magic)):
		return errors.New("the other end is not a rank")
	case greeting[len(magic)] != h.version():
		return fmt.Errorf("the other end speaks wire version %d, not %d", greeting[len(magic)], h.version())
	case !hmac.Equal(greeting[proofAt:], h.proof(s, h.ours, greeting[:proofAt])):
		return errors.New("the other end does not know the job's secret")
	case to != h.self || (h.peer != anyPeer && from != h.peer):
		return fmt.Errorf("the other end is rank %d, looking for rank %d", from, to)
	}
	h.peer, h.theirs = from, [challengeBytes]byte(greeting[challengeAt:proofAt])
	return nil
}
