package tcp

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
)

const (
	recordLengthAt, recordHeaderBytes = 3, 5
	// recordBytes is the most plaintext in a TLS record.
	recordBytes = 16 << 10
	// chunkBytes of plaintext are encrypted for one write. The receiver decrypts a chunk
	// while the sender encrypts the next, and both stay in the processor's cache.
	chunkBytes = 4 * recordBytes
	// mostSendBytes ends a Send to a fast reader, since the mesh's lock is held. It is what
	// a socket takes at once, at Linux's default limit.
	mostSendBytes = 4 << 20
)

// A chunk has room for the records of chunkBytes. A link holds one only during a call, or
// while its socket is full.
type chunk [chunkBytes + 1<<10]byte

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// A stream is a socket that never blocks. A call that would moves no bytes.
type stream interface {
	Send(first, second []byte) (int, error)
	Receive(into []byte) (int, error)
}

// A tlsStream encrypts a stream. Package tls cannot resume a write that was cut short, so
// it reads and writes memory, and the methods here move that through the socket.
type tlsStream struct {
	conn    *tls.Conn
	records records
	socket  stream
	// in and out back the records. in is set for as long as conn may have plaintext to give.
	in, out *chunk
	// encrypted is how much plaintext the unsent records hold. It counts as sent only once
	// they are, so the mesh never takes a link for flushed while bytes wait here.
	encrypted int
}

// startTLS makes the TLS handshake on a connection, as tls.Client or as tls.Server. The
// result blocks on that connection until it is attached to a socket.
func startTLS(conn net.Conn, role func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) (*tlsStream, error) {
	s := &tlsStream{records: records{Conn: conn}}
	s.conn = role(&s.records, config)
	if err := s.conn.Handshake(); err != nil {
		return nil, fmt.Errorf("no TLS handshake: %w", err)
	}
	return s, nil
}

func (s *tlsStream) attach(socket stream) { s.socket, s.records.Conn = socket, nil }

func (s *tlsStream) Send(first, second []byte) (sent int, err error) {
	for sent < mostSendBytes && len(first)+len(second) > 0 {
		if len(s.records.unsent) == 0 {
			if err := s.encrypt(first, second); err != nil {
				return sent, err
			}
		}
		n, err := s.socket.Send(s.records.unsent, nil)
		if s.records.unsent = s.records.unsent[n:]; err != nil || len(s.records.unsent) > 0 {
			return sent, err
		}
		own := min(s.encrypted, len(first))
		first, second, sent = first[own:], second[s.encrypted-own:], sent+s.encrypted
		s.records.unsent, s.encrypted = nil, 0
		recycle(&s.out)
	}
	return sent, nil
}

// encrypt turns the start of first and second into one chunk of records.
func (s *tlsStream) encrypt(first, second []byte) error {
	s.out = chunks.Get().(*chunk)
	s.records.unsent = s.out[:0]
	for _, part := range [...][]byte{first, second} {
		if part = part[:min(len(part), chunkBytes-s.encrypted)]; len(part) > 0 {
			if _, err := s.conn.Write(part); err != nil {
				return err
			}
			s.encrypted += len(part)
		}
	}
	return nil
}

// Receive reads the socket only once all of the last read has been handed on.
func (s *tlsStream) Receive(into []byte) (received int, err error) {
	if s.in == nil {
		s.in = chunks.Get().(*chunk)
		// The caller's buffer says how much it is prepared to hold.
		n, err := s.socket.Receive(s.in[:min(len(into)+recordBytes, len(s.in))])
		if n == 0 {
			recycle(&s.in)
			return 0, err
		}
		s.records.unread = s.in[:n]
	}
	for received < len(into) {
		n, err := s.conn.Read(into[received:])
		received += n
		switch {
		case err == nil:
		case errors.Is(err, errDrained):
			s.records.unread = nil
			recycle(&s.in)
			return received, nil
		case received > 0:
			// These bytes are sound, and the next call gets the same error.
			return received, nil
		default:
			return 0, err
		}
	}
	return received, nil
}

func (s *tlsStream) buffered() bool { return s.in != nil }

func recycle(c **chunk) {
	if *c != nil {
		chunks.Put(*c)
		*c = nil
	}
}

// errDrained is a temporary error, after which package tls keeps the part of a record that
// it has read, and can go on.
var errDrained = os.ErrDeadlineExceeded

// records is what a tls.Conn takes for its connection. Conn is set during the handshake.
// Afterwards it is nil, and only Read and Write are called.
type records struct {
	net.Conn
	unread, unsent []byte
	// These follow the record that is being read.
	header               [recordHeaderBytes]byte
	headerRead, bodyLeft int
}

func (r *records) Write(p []byte) (int, error) {
	if r.Conn != nil {
		return r.Conn.Write(p)
	}
	r.unsent = append(r.unsent, p...)
	return len(p), nil
}

// Read stops at the end of a header or a record, so that package tls never reads ahead. Frames
// that follow the handshake at once thus stay in the socket, where the poller sees them, and
// the buffer that a tls.Conn keeps for good grows only to the size of a record.
func (r *records) Read(p []byte) (int, error) {
	if r.bodyLeft > 0 {
		n, err := r.next(p[:min(len(p), r.bodyLeft)])
		r.bodyLeft -= n
		return n, err
	}
	n, err := r.next(p[:min(len(p), recordHeaderBytes-r.headerRead)])
	if r.headerRead += copy(r.header[r.headerRead:], p[:n]); r.headerRead == recordHeaderBytes {
		r.headerRead, r.bodyLeft = 0, int(binary.BigEndian.Uint16(r.header[recordLengthAt:]))
	}
	return n, err
}

func (r *records) next(p []byte) (int, error) {
	switch {
	case r.Conn != nil:
		return r.Conn.Read(p)
	case len(r.unread) == 0:
		return 0, errDrained
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
