// Exchange has all ranks send each other small and large messages, and checks every byte. It
// runs in rounds, and uses the folder that it is given as relay does. Its messages and its
// output hold texts that a test can look for on the network.
package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"

	"github.com/ftrun/ftrun/rank"
)

const mostRounds = 10_000

// The sizes lie around those of a TLS record and of a batch.
var sizes = []int{1, 100, 16<<10 - 20, 16 << 10, 70_000, 3, 1 << 20, 1}

type message struct {
	Index int
	Body  []byte
	Stop  bool
}

func main() { rank.Main(exchange) }

func body(from, to, index int) []byte {
	text := fmt.Appendf(nil, "%c marked message from %d to %d;", 'a'+index, from, to)
	return bytes.Repeat(text, sizes[index]/len(text)+1)[:sizes[index]]
}

func exchange(w *rank.World) error {
	dir := os.Args[1]
	fmt.Fprintln(os.Stderr, "marked output, marked output")
	for range mostRounds {
		switch stop, err := round(w, dir); {
		case rank.IsCrash(err):
		case err != nil:
			return err
		case stop:
			w.SetResult(fmt.Sprintln("lost", w.Lost()))
			return nil
		default:
			if err := os.WriteFile(filepath.Join(dir, fmt.Sprint("running ", len(w.Alive()))), nil, 0o600); err != nil {
				return err
			}
		}
	}
	return fmt.Errorf("no stop after %d rounds", mostRounds)
}

// round also tells every rank whether this one has seen the stop file.
func round(w *rank.World, dir string) (stop bool, err error) {
	_, missing := os.Stat(filepath.Join(dir, "stop"))
	phase, alive, got := rank.NewPhase[message](w), w.Alive(), make([]int, w.Size())
	for _, peer := range alive {
		for index := range sizes {
			_ = phase.Send(peer, message{index, body(w.Rank(), peer, index), missing == nil})
		}
	}
	err = phase.Run(func(from int, m message) error {
		if m.Index != got[from] || !bytes.Equal(m.Body, body(from, w.Rank(), m.Index)) {
			return fmt.Errorf("message %d from rank %d is wrong", got[from], from)
		}
		got[from]++
		stop = stop || m.Stop
		return nil
	})
	for _, peer := range alive {
		if err == nil && got[peer] != len(sizes) {
			return false, fmt.Errorf("the phase ended after %d messages from rank %d", got[peer], peer)
		}
	}
	return stop, err
}
