package remote

import (
	"bufio"
	"fmt"
	"io"
)

const (
	// greeting's first byte occurs nowhere else in it, which keeps matching simple.
	greeting      = "\x01ftrun agent\n"
	maxNoiseBytes = 1 << 20
)

var errNoGreeting = fmt.Errorf("%d MiB of output came, but no greeting from the agent", maxNoiseBytes>>20)

// Greet marks the start of an agent's output.
func Greet(w io.Writer) error {
	_, err := io.WriteString(w, greeting)
	return err
}

// AwaitGreeting reads up to the end of an agent's greeting. It skips whatever the
// host's login scripts printed first.
func AwaitGreeting(r *bufio.Reader) error {
	matched := 0
	for range maxNoiseBytes {
		c, err := r.ReadByte()
		if err != nil {
			return fmt.Errorf("waiting for the agent: %w", err)
		}
		if c != greeting[matched] {
			matched = 0
		}
		if c == greeting[matched] {
			matched++
		}
		if matched == len(greeting) {
			return nil
		}
	}
	return errNoGreeting
}
