package remote

import (
	"bufio"
	"fmt"
)

const (
	// Greeting marks the start of an agent's output. Its first byte occurs nowhere else
	// in it, which keeps matching simple.
	Greeting      = "\x01ftrun agent\n"
	maxNoiseBytes = 1 << 20
)

var errNoGreeting = fmt.Errorf("%d MiB of output came, but no greeting from the agent", maxNoiseBytes>>20)

// skipGreeting reads up to the end of an agent's greeting. It skips whatever the
// host's login scripts printed first.
func skipGreeting(r *bufio.Reader) error {
	matched := 0
	for range maxNoiseBytes {
		c, err := r.ReadByte()
		if err != nil {
			return fmt.Errorf("waiting for the agent: %w", err)
		}
		if c != Greeting[matched] {
			matched = 0
		}
		if c == Greeting[matched] {
			matched++
		}
		if matched == len(Greeting) {
			return nil
		}
	}
	return errNoGreeting
}
