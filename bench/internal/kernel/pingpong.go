package kernel

import (
	"context"

	"github.com/ftrun/ftrun/rank"
)

// bandwidthBytes is the size from which results are in MB/s.
const bandwidthBytes = 4096

// Pingpong bounces a message between ranks 0 and 1. It reports half the mean round
// trip, or the bandwidth that follows from it. Other ranks only wait.
func Pingpong(w *rank.World, size, trips int) (Result, error) {
	if err := needPair(w, "pingpong"); err != nil {
		return Result{}, err
	}
	if w.Rank() > 1 {
		return share(w, Result{})
	}
	ctx, me, peer := context.Background(), w.Rank(), 1-w.Rank()
	payload := firstPayload(w, size)
	seconds, err := repeat(2*(trips/10), 2*trips, func(n int) error {
		if n%2 == me {
			stamp(payload, n)
			return rank.Send(w, peer, 0, payload)
		}
		if _, err := rank.RecvInto(ctx, w, peer, 0, &payload); err != nil {
			return err
		}
		return checkStamp(payload, size, n)
	})
	if err != nil {
		return Result{}, err
	}
	// Rank 0's clock runs until the last message is there.
	w.Flush()
	if err := checkBody(payload); err != nil {
		return Result{}, err
	}
	half := seconds / float64(2*trips)
	r := Result{Benchmark: "pingpong", Value: half * 1e6, Unit: "us", Seconds: seconds, Payload: &Payload{size, 2 * trips}}
	if size >= bandwidthBytes {
		r.Value, r.Unit = float64(size)/half/1e6, "MB/s"
	}
	return share(w, r)
}

// firstPayload gives rank 1 zeros, so that it can get the pattern only from a message.
func firstPayload(w *rank.World, size int) []byte {
	if w.Rank() == 0 {
		return newPayload(size)
	}
	return make([]byte, size)
}
