package kernel

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
)

// stampBytes is how much of a payload holds its number. Only that much is checked
// while the clock runs, since the baselines check nothing.
const stampBytes = 8

// patternAt has a prime period, so that a shifted block shows.
func patternAt(i int) byte { return byte(i%251 + 1) }

func newPayload(size int) []byte {
	payload := make([]byte, size)
	for i := range payload {
		payload[i] = patternAt(i)
	}
	return payload
}

// stamp writes as much of n into the payload as fits.
func stamp(payload []byte, n int) {
	var b [stampBytes]byte
	binary.LittleEndian.PutUint64(b[:], uint64(n))
	copy(payload, b[:])
}

func checkStamp(payload []byte, size, n int) error {
	if len(payload) != size {
		return fmt.Errorf("message %d has %d bytes, not %d", n, len(payload), size)
	}
	var want [stampBytes]byte
	stamp(want[:], n)
	if head := min(size, stampBytes); !bytes.Equal(payload[:head], want[:head]) {
		return errOrder(n)
	}
	return nil
}

func errOrder(n int) error {
	return fmt.Errorf("another message arrived in place of message %d", n)
}

// checkBody checks all but the stamp. It needs no copy, which would count towards
// a rank's peak of memory.
func checkBody(payload []byte) error {
	for i := stampBytes; i < len(payload); i++ {
		if payload[i] != patternAt(i) {
			return fmt.Errorf("a payload of %d bytes changed on its way", len(payload))
		}
	}
	return nil
}

func checkPayload(payload []byte, size, n int) error {
	return cmp.Or(checkStamp(payload, size, n), checkBody(payload))
}
