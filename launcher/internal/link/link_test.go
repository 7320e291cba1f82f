package link

import (
	"bytes"
	"fmt"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// In these tests, the agent has the even ranks of four.
func accept(data []byte) (*Reader, error) {
	return Accept(bytes.NewReader(data), 4, func(rank int) bool { return []bool{true, false, true, false}[rank] })
}

func encode[T any](messages ...T) (data []byte) {
	for _, m := range messages {
		data = append(data, Encode(m)...)
	}
	return data
}

var (
	hello = FromAgent{Version: Version}
	// Several of these are all zeros inside, which the encoding must not drop.
	fromAgent = []FromAgent{
		{Machine: &remote.Machine{}},
		{Report: coordinator.Report{Ping: &coordinator.Ping{}}},
		{Report: coordinator.Report{Spawned: &coordinator.Process{}}},
		{Report: coordinator.Report{Rank: &coordinator.Relayed{Rank: 2, Message: control.FromRank{Status: &control.Status{}}}}},
		{Report: coordinator.Report{Rank: &coordinator.Relayed{Message: control.FromRank{Returned: &control.Returned{Result: "\xff", Lost: []int{1}}}}}},
		{Fired: []int{0}},
		{Report: coordinator.Report{Ended: &coordinator.Ended{}}},
		{Output: &Output{}},
		{Output: &Output{Rank: 2, Stream: Stderr, Data: []byte{0, 1}}},
		{Report: coordinator.Report{Done: true}},
	}
	toAgent = []ToAgent{
		{Survey: &Survey{}},
		{Setup: &Setup{Args: []string{"a", ""}, Ranks: []int{0}, Lease: time.Second, Kills: []kill.Order{{}}}},
		{Order: coordinator.Order{Renew: &coordinator.Ping{}}},
		{Order: coordinator.Order{Ranks: &control.ToRank{Crashed: []int{0}}}},
		{Order: coordinator.Order{Fence: []int{0}}},
		{Credit: &Credit{}},
	}
)

func TestMessagesSurviveTheStream(t *testing.T) {
	reader, err := accept(append(encode(hello), encode(fromAgent...)...))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range fromAgent {
		if got, err := reader.Read(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v, want %+v", got, err, want)
		}
	}
	stream := wire.NewReader[ToAgent](bytes.NewReader(encode(toAgent...)))
	for _, want := range toAgent {
		if got, err := stream.Read(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v, want %+v", got, err, want)
		}
	}
}

// A launcher and an agent with one Version may come from different releases.
func TestTheCoordinatorsMessagesAreNotNestedOnTheWire(t *testing.T) {
	var flat struct{ Sweep, Done bool }
	for _, data := range [][]byte{encode(ToAgent{Order: coordinator.Order{Sweep: true}}), encode(FromAgent{Report: coordinator.Report{Done: true}})} {
		if err := wire.Unmarshal(data[4:], &flat); err != nil {
			t.Fatal(err)
		}
	}
	if !flat.Sweep || !flat.Done {
		t.Errorf("decoded %+v", flat)
	}
}

func TestOtherVersionIsRefused(t *testing.T) {
	_, err := accept(encode(FromAgent{Version: Version + 1}))
	if err == nil || !strings.Contains(err.Error(), fmt.Sprint("speaks protocol ", Version+1)) {
		t.Fatalf("got %v", err)
	}
}

func TestUnsoundMessagesAreRefused(t *testing.T) {
	for _, m := range []FromAgent{
		{Report: coordinator.Report{Spawned: &coordinator.Process{Rank: 1}}},
		{Report: coordinator.Report{Rank: &coordinator.Relayed{Rank: -1}}},
		{Report: coordinator.Report{Ended: &coordinator.Ended{Rank: 4}}},
		{Output: &Output{Rank: 3}},
		{Output: &Output{Stream: Streams}},
		{Output: &Output{Data: make([]byte, ChunkBytes+1)}},
		{InputCredit: -1},
	} {
		reader, err := accept(encode(hello, m))
		if err != nil {
			t.Fatal(err)
		}
		if _, err := reader.Read(); err == nil || !strings.Contains(err.Error(), "the agent reported") {
			t.Errorf("%+v gave %v", m, err)
		}
	}
}

func TestOutboxKeepsOrderAndNeverWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 1000
		read, write := io.Pipe()
		outbox := NewOutbox[int](write)
		for i := range count {
			outbox.Send(i)
		}
		stream := wire.NewReader[int](read)
		for want := range count {
			if got, err := stream.Read(); got != want || err != nil {
				t.Fatalf("got %d, %v, want %d", got, err, want)
			}
		}
		_ = read.Close()
		for range 2 {
			outbox.Send(0)
			synctest.Wait()
		}
		if len(outbox.queue) > 0 {
			t.Fatal("a broken outbox keeps what it is sent")
		}
	})
}

func FuzzFromAgent(f *testing.F) {
	for _, m := range fromAgent {
		f.Add(encode(hello, m))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		reader, err := accept(data)
		for err == nil {
			var m FromAgent
			m, err = reader.Read()
			if m.Output != nil && (m.Output.Rank&^2 != 0 || m.Output.Stream > Stderr) || m.Ended != nil && m.Ended.Rank&^2 != 0 ||
				m.Rank != nil && m.Rank.Rank&^2 != 0 || m.Spawned != nil && m.Spawned.Rank&^2 != 0 {
				t.Fatalf("passed %+v", m)
			}
		}
	})
}

func FuzzToAgent(f *testing.F) {
	for _, m := range toAgent {
		f.Add(encode(m))
	}
	f.Fuzz(stableThroughEncoding[ToAgent])
}

// FuzzFromRank covers what an agent decodes from a program and encodes again.
func FuzzFromRank(f *testing.F) {
	for _, m := range fromAgent {
		if m.Rank != nil {
			f.Add(encode(m.Rank.Message))
		}
	}
	f.Fuzz(stableThroughEncoding[control.FromRank])
}

func stableThroughEncoding[T any](t *testing.T, data []byte) {
	first, err := wire.NewReader[T](bytes.NewReader(data)).Read()
	if err != nil {
		return
	}
	encoded := Encode(first)
	if second, err := wire.NewReader[T](bytes.NewReader(encoded)).Read(); err != nil || !bytes.Equal(Encode(second), encoded) {
		t.Fatalf("%+v came back as %+v, %v", first, second, err)
	}
}
