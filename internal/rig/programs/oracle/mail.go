package oracle

import (
	"fmt"
	"math"
	"slices"
)

// Any makes a Filter match every source or tag.
const Any = -1

// A Filter is what a receive asks for.
type Filter struct{ From, Tag int }

func (f Filter) matches(m *Message) bool {
	return (f.From == Any || f.From == m.From) && (f.Tag == Any || f.Tag == m.Tag)
}

// A Message is one send. Its ID and Length determine its contents.
type Message struct {
	ID                    uint64
	From, To, Tag, Length int
	// begun and ended are the times of the call. Sends whose calls overlap, on several
	// goroutines, may arrive in either order.
	begun, ended int
	// The sender knew of so many lost ranks at those times. Either number may count.
	firstEpoch, lastEpoch int
}

// A post holds the messages that each rank has yet to receive.
type post [][]*Message

func (j *Job) begin(p post, m Message) *Message {
	j.clock++
	m.begun, m.ended = j.clock, math.MaxInt
	m.firstEpoch, m.lastEpoch = len(j.ranks[m.From].lost), math.MaxInt
	p[m.To] = append(p[m.To], &m)
	return &m
}

// Send notes that a tagged message is about to be sent.
func (j *Job) Send(m Message) *Message { return j.begin(j.mail, m) }

// Sent notes that the call which sends a message has returned.
func (j *Job) Sent(m *Message) {
	j.clock++
	m.ended, m.lastEpoch = j.clock, len(j.ranks[m.From].lost)
}

// Discard notes a DiscardStale, and returns how many messages it must drop so far.
func (j *Job) Discard(rank int) (dropped int) {
	v := &j.ranks[rank]
	for _, m := range j.mail[rank] {
		if j.due(m) && m.lastEpoch < len(v.lost) {
			dropped++
		}
	}
	v.floor = len(v.lost)
	return dropped
}

// due reports whether a tagged message must arrive, unless its sender dies.
func (j *Job) due(m *Message) bool {
	return m.firstEpoch >= j.ranks[m.To].floor && !j.IsLost(m.To, m.From)
}

// Due returns a message that a rank is still owed, or nil.
func (j *Job) Due(rank int, f Filter) *Message {
	return first(j.mail[rank], func(m *Message) bool { return f.matches(m) && j.due(m) })
}

// Backlog returns how many bytes of tagged messages a rank has yet to receive.
func (j *Job) Backlog(rank int) (bytes int) {
	for _, m := range j.mail[rank] {
		if j.due(m) {
			bytes += 8 * m.Length
		}
	}
	return bytes
}

func first(messages []*Message, chosen func(*Message) bool) *Message {
	if i := slices.IndexFunc(messages, chosen); i >= 0 {
		return messages[i]
	}
	return nil
}

// Probe judges an envelope that was shown without its message.
func (j *Job) Probe(rank int, asked, shown Filter) error {
	m := first(j.mail[rank], func(m *Message) bool { return shown.matches(m) && m.lastEpoch >= j.ranks[rank].floor })
	if m == nil {
		return fmt.Errorf("phantom: nothing is on its way with the envelope %+v", shown)
	}
	return j.offer(asked, m)
}

// offer judges whether a receive may come up with a message now.
func (j *Job) offer(asked Filter, m *Message) error {
	switch v := j.ranks[m.To]; {
	case !asked.matches(m):
		return fmt.Errorf("a receive of %+v matched %+v", asked, *m)
	case j.IsLost(m.To, m.From):
		return fmt.Errorf("stale: %+v comes from a lost rank", *m)
	case m.lastEpoch < v.floor:
		return fmt.Errorf("stale: %+v was discarded", *m)
	case m.firstEpoch > len(v.lost):
		return fmt.Errorf("early: %+v was sent after a crash that is not yet reported here", *m)
	}
	return j.mail.inOrder(m, func(older *Message) bool { return asked.matches(older) && j.due(older) })
}

func (p post) inOrder(m *Message, counts func(*Message) bool) error {
	for _, older := range p[m.To] {
		if older == m {
			break
		}
		if older.From == m.From && older.ended < m.begun && counts(older) {
			return fmt.Errorf("lost or out of order: %+v came before %+v", *m, *older)
		}
	}
	return nil
}

// take removes the message that has these contents.
func (p post) take(from, to int, words []uint64, judge func(*Message) error) error {
	i := slices.IndexFunc(p[to], func(m *Message) bool { return len(words) > 0 && m.ID == words[0] && m.From == from })
	if i < 0 {
		return fmt.Errorf("doubled or corrupt: rank %d has no message under way that begins %x", from, words[:min(len(words), 2)])
	}
	m := p[to][i]
	if err := CheckValue(words, m.ID, m.Length); err != nil {
		return err
	}
	err := judge(m)
	p[to] = slices.Delete(p[to], i, i+1)
	return err
}

// Receive judges a tagged message and its envelope.
func (j *Job) Receive(rank int, asked, shown Filter, words []uint64) error {
	return j.mail.take(shown.From, rank, words, func(m *Message) error {
		if m.Tag != shown.Tag {
			return fmt.Errorf("%+v came with tag %d", *m, shown.Tag)
		}
		return j.offer(asked, m)
	})
}

// Finished judges a receive's claim that no rank is left to send what it asks for.
func (j *Job) Finished(rank int, asked Filter) error {
	for r, v := range j.ranks {
		if (asked.From == r || (asked.From == Any && r != rank)) && !v.returned && !j.IsLost(rank, r) {
			return fmt.Errorf("early: rank %d is said to have finished", r)
		}
	}
	m := first(j.mail[rank], func(m *Message) bool { return asked.matches(m) && j.due(m) && m.From != rank })
	if m != nil {
		return fmt.Errorf("lost: its sender has finished, and %+v never came", *m)
	}
	return nil
}
