package tcp

import (
	"bytes"
	"strings"
	"testing"
)

func FuzzHandshake(f *testing.F) {
	var greeting bytes.Buffer
	_ = (&handshake{conn: &greeting, secret: []byte("another job's"), self: 1}).send(hello)
	f.Add(greeting.Bytes())
	f.Add([]byte(magic + "\x02" + strings.Repeat("\x00", greetingBytes)))
	f.Fuzz(func(t *testing.T, data []byte) {
		h := handshake{conn: bytes.NewBuffer(data), secret: []byte("the job's secret"), peer: anyPeer}
		if h.receive(hello) == nil {
			t.Error("a greeting made without the secret was accepted")
		}
	})
}
