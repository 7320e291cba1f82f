// Speed times a save and a recovery beside sending the same bytes to a neighbour.
// Run it on three ranks or more, with --report to see their memory. The last rank
// kills itself. A time is the slowest rank's, and but for recovery a median.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
)

var (
	mebibytes = flag.Int("mib", 64, "state of each rank")
	blocks    = flag.Int("blocks", 16, "blocks of each rank")
	rounds    = flag.Int("rounds", 15, "sends and saves to time")
	dir       = flag.String("dir", "", "directory to save in")
	plain     = flag.Bool("send", true, "time plain sends first")
	crash     = flag.Bool("crash", true, "end with a crash")
)

type block struct{ cells []float64 }

func filled(length int) []float64 { return slices.Repeat([]float64{1}, length) }

func slowest(w *rank.World, since time.Time) (time.Duration, error) {
	return rank.Allreduce(w, time.Since(since), func(a, b time.Duration) time.Duration { return max(a, b) })
}

func median(w *rank.World, f func() error) (time.Duration, error) {
	times := make([]time.Duration, *rounds)
	for i := range times {
		err := w.Barrier()
		began := time.Now()
		if err == nil {
			err = f()
		}
		if err == nil {
			times[i], err = slowest(w, began)
		}
		if err != nil {
			return 0, err
		}
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}

// timeSend takes the better of one large message and one for each block.
func timeSend(w *rank.World, cells int) (time.Duration, error) {
	out, in, best := filled(cells), filled(cells), time.Hour
	for _, length := range []int{min(cells, rank.MaxMessageBytes/16), cells / *blocks} {
		took, err := median(w, func() error {
			for at := 0; at+length <= cells; at += length {
				if err := rank.Send(w, (w.Rank()+1)%w.Size(), 0, out[at:at+length]); err != nil {
					return err
				}
				into := in[at : at+length : at+length]
				if _, err := rank.RecvInto(context.Background(), w, (w.Rank()+w.Size()-1)%w.Size(), 0, &into); err != nil {
					return err
				}
			}
			return nil
		})
		if best = min(best, took); err != nil {
			return 0, err
		}
	}
	return best, nil
}

func measure(w *rank.World) (err error) {
	var send, save time.Duration
	var crashed time.Time
	cells := *mebibytes << 20 / 8
	if *plain {
		if send, err = timeSend(w, cells); err != nil {
			return err
		}
	}
	job := checkpoint.Job[block]{Blocks: w.Size() * *blocks, Every: 1, Dir: *dir, Name: "speed"}
	job.Init = func(int) (block, error) { return block{cells: filled(cells / *blocks)}, nil }
	return checkpoint.Run(w, job, func(s *checkpoint.State[block]) (err error) {
		if crashed.IsZero() {
			step := func() error {
				// A change at the very end is the dearest to find.
				for _, b := range s.Blocks() {
					b.cells[len(b.cells)-1]++
				}
				return s.EndStep()
			}
			if save, err = median(w, step); err != nil {
				return err
			}
			if crashed = time.Now(); *crash && w.Rank() == w.Size()-1 {
				time.Sleep(time.Millisecond) // so that the others have left the last reduction
				_ = syscall.Kill(os.Getpid(), syscall.SIGKILL)
			}
		}
		recovery, err := slowest(w, crashed)
		w.SetResult(fmt.Sprintf("send %v, save %v (%.2f sends), recovery %v (%.2f saves)",
			send, save, float64(save)/float64(send), recovery, float64(recovery)/float64(save)))
		return err
	})
}

func main() {
	flag.Parse()
	rank.Main(measure)
}
