package keyed

import "github.com/ftrun/ftrun/rank"

// A queue is one handler's share of the backlog.
type queue interface {
	// list returns the messages for a save.
	list() list
	// restore adds the messages of a list that was restored.
	restore(list) error
	// take empties the queue, and returns a function that sends so many more of its messages.
	take() func(count int)
}

// An inbox is a handler of the phases, with its queue.
type inbox[T any] struct {
	phases *phases
	number int
	sender *rank.Sender[T]
	codec  *listCodec[T]
	queued []T
	// route sends a message to the rank that is to handle it.
	route func(T)
}

func (in *inbox[T]) init(ph *phases, codec *listCodec[T], route func(T), receive func([]T)) {
	in.phases, in.number, in.codec, in.route = ph, len(ph.queues), codec, route
	ph.queues = append(ph.queues, in)
	in.sender = rank.HandleBatches(ph.handlers, func(_ int, batch []T) error {
		receive(batch)
		return ph.failure
	})
}

func (in *inbox[T]) postpone(messages []T) {
	in.queued = append(in.queued, messages...)
	in.phases.postpone(in.number, len(messages))
}

func (in *inbox[T]) list() list { return in.codec.listOf(&in.queued) }

func (in *inbox[T]) restore(l list) error {
	messages, err := in.codec.decode(l)
	in.queued = append(in.queued, messages...)
	return err
}

func (in *inbox[T]) take() func(count int) {
	messages := in.queued
	in.queued = nil
	return func(count int) {
		for _, m := range messages[:count] {
			in.route(m)
		}
		messages = messages[count:]
	}
}
