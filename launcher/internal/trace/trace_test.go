package trace_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/trace"
)

// A job has rank 0 on the launcher's host, and the rest on one whose clock is an
// hour behind. Its times are milliseconds from the start.
type job struct {
	*trace.Writer
	start time.Time
}

func newJob(ranks int) job {
	w := trace.New()
	j := job{w, time.Now().Add(time.Second)}
	w.Layout([]trace.Host{{Name: "near", SharesClock: true}, {Name: "far"}}, append([]int{0}, slices.Repeat([]int{1}, ranks-1)...))
	w.Start(j.start)
	return j
}

func (j job) at(millis int) time.Time { return j.start.Add(time.Duration(millis) * time.Millisecond) }

func (j job) event(rank, millis, delay int, e control.Event) {
	e.UnixNanos = j.at(millis).Add(-time.Duration(min(rank, 1)) * time.Hour).UnixNano()
	j.Event(rank, e, j.at(millis+delay))
}

func (j job) finish(t *testing.T, millis int) timeline {
	t.Helper()
	var file bytes.Buffer
	if err := j.Write(&file, j.at(millis)); err != nil {
		t.Fatal(err)
	}
	return readChecked(t, file.Bytes())
}

func TestTimelineOfACrash(t *testing.T) {
	j := newJob(2)
	j.event(0, 10, 5, control.Event{Kind: control.EventPhaseBegin, Phase: 1})
	j.event(0, 20, 5, control.Event{Kind: control.EventPassive, Name: "Run"})
	j.event(0, 30, 5, control.Event{Kind: control.EventTokenSent, Phase: 1, Peer: 1})
	j.event(1, 10, 900, control.Event{Kind: control.EventPhaseBegin, Phase: 1})
	j.Crash(1, j.at(50), "killed")
	j.event(1, 40, 1, control.Event{Kind: control.EventTokenReceived, Phase: 1, Peer: 0})
	j.event(0, 60, 5, control.Event{Kind: control.EventBackupSent, Phase: 1, Peer: 1})
	j.event(0, 70, 5, control.Event{Kind: control.EventAnnounce, Phase: 1})
	j.event(0, 80, 5, control.Event{Kind: control.EventPhaseEnd, Phase: 1})
	events := j.finish(t, 100)
	var got []string
	for _, e := range events {
		millis := func(micros int64) int64 { return (micros - *events[0].TS + 500) / 1000 }
		got = append(got, fmt.Sprintf("%d-%d %s %s %s%s", millis(*e.TS), millis(e.end()), e.host, e.Ph, e.Name, e.Args.Cause))
	}
	want := `0-10 near X active
0-11 far X active
10-80 near X phase 1
10-20 near X active
11-50 far X phase 1
11-50 far X active
20-80 near X passive
30-30 near X token sent
30-30 near s token
41-41 far X token received
41-41 far f token
50-50 far i crashkilled
60-60 near X backup token sent
70-70 near i announce
80-100 near X passive`
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(strings.SplitSeq(want, "\n"))) {
		t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), want)
	}
}

func TestAnyEventsMakeAValidFile(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		j := newJob(3)
		for range 300 {
			kind := control.EventKind(random.IntN(int(control.EventSpansCut)))
			if random.IntN(100) == 0 {
				kind = control.EventKind(random.IntN(16))
			}
			j.event(random.IntN(5)-1, random.IntN(20)-5, random.IntN(3), control.Event{Kind: kind, Peer: random.IntN(4), Name: "\xff\"\n"})
		}
		j.Crash(random.IntN(3), j.at(random.IntN(20)-5), "lost")
		if events := j.finish(t, 10); len(events.named("", "crash")) != 1 || len(events.named("", "token")) == 0 {
			t.Fatalf("seed %d lost the crash or every hop", seed)
		}
	}
}

func TestARankCannotExceedItsAllowance(t *testing.T) {
	const ranks = 4096
	j := newJob(ranks)
	for i := range 10 * trace.Allowance(ranks) {
		j.event(0, i, 0, control.Event{Kind: control.EventPassive, Name: strings.Repeat("é", 9999)})
	}
	events := j.finish(t, 9999)
	spans := events.named("rank 0", "passive")
	if len(spans) != trace.Allowance(ranks) || len(spans[0].Args.Call) > 200 || len(events.named("rank 0", "trace cut")) != 1 {
		t.Errorf("%d spans, with calls of %d bytes", len(spans), len(spans[0].Args.Call))
	}
}

func TestAJobThatNeverStarted(t *testing.T) {
	if events := (job{Writer: trace.New()}).finish(t, 0); len(events) != 0 {
		t.Errorf("got %+v", events)
	}
}

func TestAHopJoinsRanksThatNumberTheirPhasesDifferently(t *testing.T) {
	j := newJob(2)
	j.event(0, 10, 0, control.Event{Kind: control.EventPhaseBegin, Phase: 5})
	j.event(1, 10, 0, control.Event{Kind: control.EventPhaseBegin, Phase: 2})
	j.event(0, 20, 0, control.Event{Kind: control.EventTokenSent, Phase: 5, Peer: 1})
	j.event(1, 30, 0, control.Event{Kind: control.EventTokenReceived, Phase: 5, Peer: 0})
	j.event(1, 40, 0, control.Event{Kind: control.EventTokenSent, Phase: 2, Peer: 0})
	j.event(0, 50, 0, control.Event{Kind: control.EventTokenReceived, Phase: 2, Peer: 1})
	if ends := j.finish(t, 60).named("", "token"); len(ends) != 4 {
		t.Errorf("the arrows have the ends %+v", ends)
	}
}
