package kernel

import (
	"context"

	"github.com/ftrun/ftrun/rank"
)

// Window is how many messages Msgrate sends between two acknowledgements.
const Window = 4096

const (
	tagData = iota
	tagAck
	tagClock
	tagLink
)

// Msgrate streams windows of messages from rank 0 to rank 1, which acknowledges
// each window. Other ranks only wait.
func Msgrate(w *rank.World, size, windows int) (Result, error) {
	if err := needPair(w, "msgrate"); err != nil {
		return Result{}, err
	}
	if w.Rank() > 1 {
		return share(w, Result{})
	}
	payload := firstPayload(w, size)
	seconds, err := repeat(windows/10, windows, func(n int) error { return moveWindow(w, &payload, n*Window) })
	if err != nil {
		return Result{}, err
	}
	w.Flush()
	if err := checkBody(payload); err != nil {
		return Result{}, err
	}
	return share(w, rate("msgrate", size, windows*Window, seconds))
}

func rate(benchmark string, size, messages int, seconds float64) Result {
	r := Result{Benchmark: benchmark, Value: float64(messages) / seconds, Unit: "msg/s", Seconds: seconds, Payload: &Payload{size, messages}}
	if size >= bandwidthBytes {
		r.Value, r.Unit = r.Value*float64(size)/1e6, "MB/s"
	}
	return r
}

// moveWindow does this rank's side of the window that starts at message first.
// Eight bytes travel as an integer, as they would in a program.
func moveWindow(w *rank.World, payload *[]byte, first int) error {
	send, receive := sendSlices, receiveSlices
	if len(*payload) == 8 {
		send, receive = sendWords, receiveWords
	}
	if w.Rank() == 1 {
		if err := receive(w, payload, first); err != nil {
			return err
		}
		return rank.Send(w, 0, tagAck, byte(0))
	}
	if err := send(w, payload, first); err != nil {
		return err
	}
	_, _, err := rank.Recv[byte](context.Background(), w, 1, tagAck)
	return err
}

func sendWords(w *rank.World, _ *[]byte, first int) error {
	for n := first; n < first+Window; n++ {
		if err := rank.Send(w, 1, tagData, uint64(n)); err != nil {
			return err
		}
	}
	return nil
}

func receiveWords(w *rank.World, _ *[]byte, first int) error {
	ctx := context.Background()
	var word uint64
	for n := first; n < first+Window; n++ {
		if _, err := rank.RecvInto(ctx, w, 0, tagData, &word); err != nil {
			return err
		}
		if word != uint64(n) {
			return errOrder(n)
		}
	}
	return nil
}

func sendSlices(w *rank.World, payload *[]byte, first int) error {
	for n := first; n < first+Window; n++ {
		stamp(*payload, n)
		if err := rank.Send(w, 1, tagData, *payload); err != nil {
			return err
		}
	}
	return nil
}

func receiveSlices(w *rank.World, payload *[]byte, first int) error {
	ctx, size := context.Background(), len(*payload)
	for n := first; n < first+Window; n++ {
		if _, err := rank.RecvInto(ctx, w, 0, tagData, payload); err != nil {
			return err
		}
		if err := checkStamp(*payload, size, n); err != nil {
			return err
		}
	}
	return nil
}
