package jobdir

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"
)

// begin claims an epoch, and opens its journal.
func begin(t *testing.T, dir OS, epoch Epoch) (*Journal, *History) {
	t.Helper()
	must(t, WriteInPlace(dir, epoch.claimName(), nil))
	j, history, err := OpenJournal(dir, epoch)
	must(t, err)
	t.Cleanup(func() { _ = j.Close() })
	return j, history
}

// finishTask commits a task whose output and entry are both its name.
func finishTask(t *testing.T, j *Journal, name string) {
	t.Helper()
	must(t, j.Commit(strings.NewReader(name), nil, Record{Task: &Task{Map: "m", Entry: []byte(name)}}))
	must(t, j.Flush())
}

func entriesOf(h *History) string { return string(bytes.Join(h.Tasks["m"], nil)) }

// follow returns the output and the ends that are new.
func follow(f *Follower) (text string, err error) {
	for more := true; more && err == nil; {
		more, err = f.Read(func(r Record) {
			if r.Output != nil {
				text += string(r.Output.Data)
			} else if r.End != nil {
				text += fmt.Sprint(*r.End)
			}
		})
	}
	return text, err
}

func wantFollowed(t *testing.T, f *Follower, want string) {
	t.Helper()
	if got, err := follow(f); got != want || err != nil {
		t.Fatalf("followed %q and %v, want %q", got, err, want)
	}
}

// quickDir does not wait for the disk.
type quickDir struct{ FS }

type quickFile struct{ File }

func (d quickDir) Open(name string, flag int) (File, error) {
	file, err := d.FS.Open(name, flag)
	return quickFile{file}, err
}

func (quickFile) Sync() error { return nil }

func TestAJournalCountsUpToATornTailOrAHole(t *testing.T) {
	dir := OS(t.TempDir())
	j, _ := begin(t, dir, 1)
	ends := map[string]int64{}
	for _, name := range []string{"a", "b", "c"} {
		finishTask(t, j, name)
		ends[name] = j.size
	}
	whole, err := ReadFile(dir, "journal-1")
	must(t, errors.Join(err, WriteInPlace(dir, "epoch-2", nil)))
	for at, b := range whole {
		want := ""
		for _, name := range []string{"a", "b", "c"} {
			if ends[name] <= int64(at) {
				want += name
			}
		}
		texts := [][]byte{whole[:at]}
		if b != 0 {
			holed := bytes.Clone(whole)
			clear(holed[at:min(at+16, len(holed))])
			texts = append(texts, holed)
		}
		for _, text := range texts {
			must(t, errors.Join(os.WriteFile(dir.path("journal-1"), text, 0o600), ignoreAbsence(dir.Remove("journal-2"))))
			next, history, err := OpenJournal(quickDir{dir}, 2)
			if must(t, err); entriesOf(history) != want {
				t.Fatalf("damage at byte %d leaves the tasks %q, want %q", at, entriesOf(history), want)
			}
			must(t, next.Close())
			wantFollowed(t, &Follower{Dir: quickDir{dir}}, want)
		}
	}
}

func TestAZombiesLateRecordsDoNotCount(t *testing.T) {
	dir := OS(t.TempDir())
	live := &Follower{Dir: dir}
	zombie, _ := begin(t, dir, 1)
	finishTask(t, zombie, "a")
	wantFollowed(t, live, "a")
	second, _ := begin(t, dir, 2)
	finishTask(t, zombie, "late")
	finishTask(t, second, "b")
	wantFollowed(t, live, "b")
	// The third dies before it has a journal.
	must(t, WriteInPlace(dir, "epoch-3", nil))
	if _, history := begin(t, dir, 4); entriesOf(history) != "ab" {
		t.Errorf("the tasks are %q", entriesOf(history))
	}
	wantFollowed(t, live, "")
	wantFollowed(t, &Follower{Dir: dir}, "ab")
}

func TestRecordsAreSettledOnlyWithoutASuccessor(t *testing.T) {
	dir := OS(t.TempDir())
	j, _ := begin(t, dir, 1)
	must(t, j.Append(Record{Task: &Task{Map: "m", Entry: []byte("a")}}))
	if counts, err := j.Settle(); !counts || err != nil {
		t.Fatal(counts, err)
	}
	if _, history := begin(t, dir, 2); entriesOf(history) != "a" {
		t.Errorf("the tasks are %q", entriesOf(history))
	}
	if counts, err := j.Settle(); counts || err != nil {
		t.Error(counts, err)
	}
}

// openHook runs a function before the next Open.
type openHook struct {
	FS
	next func()
}

func (h *openHook) Open(name string, flag int) (File, error) {
	if next := h.next; next != nil {
		h.next = nil
		next()
	}
	return h.FS.Open(name, flag)
}

func TestAFollowerDropsWhatItReadsDuringATakeover(t *testing.T) {
	dir := OS(t.TempDir())
	zombie, _ := begin(t, dir, 1)
	finishTask(t, zombie, "a")
	wantFollowed(t, &Follower{Dir: &openHook{dir, func() {
		begin(t, dir, 2)
		finishTask(t, zombie, "late")
	}}}, "a")
}

func TestAClaimAfterTheEndHidesNothing(t *testing.T) {
	dir := OS(t.TempDir())
	j, _ := begin(t, dir, 1)
	finishTask(t, j, "a")
	must(t, errors.Join(j.Append(Record{End: &End{Result: "r"}}), j.Flush(), WriteInPlace(dir, "epoch-2", nil)))
	f := &Follower{Dir: dir}
	wantFollowed(t, f, "")
	must(t, WriteInPlace(dir, "lease-1", Lease{Outcome: Outcome{Ended: true}}.encode()))
	wantFollowed(t, f, "a{0 r}")
	wantFollowed(t, f, "")
}

func TestDamageToASealedJournalIsAnError(t *testing.T) {
	dir := OS(t.TempDir())
	j, _ := begin(t, dir, 1)
	finishTask(t, j, "a")
	begin(t, dir, 2)
	must(t, os.Truncate(dir.path("journal-1"), j.size-1))
	_, followErr := follow(&Follower{Dir: dir})
	_, _, openErr := OpenJournal(dir, 3)
	for _, err := range []error{followErr, openErr} {
		if !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "journal-1") {
			t.Errorf("got %v", err)
		}
	}
}

// The files in testdata/version1 are never to be written again. The first journal ends in a
// zombie's task, and the second in a torn one.
func TestVersion1StaysReadable(t *testing.T) {
	dir := OS(t.TempDir())
	must(t, os.CopyFS(string(dir), os.DirFS("testdata/version1")))
	wantFollowed(t, &Follower{Dir: dir}, "hello\nab{3 result}")

	view, err := (&Elector{Dir: dir, Timing: timing, Now: func() time.Duration { return 0 }}).Poll(Intent{})
	wantView := View{
		Epoch: 2, Outcome: Outcome{Released: true, Ended: true, Status: 3},
		Claim:    Claim{Version: 1, Member: "M2", Host: "two", PID: 22, Machine: Machine{"boot", "net", []string{"127.0.0.1/8"}}, Port: 2222},
		Requests: []Request{{Name: "request-leave-G", Leave: "G"}, {Name: "request-signal-15-S", Signal: syscall.SIGTERM}},
	}
	if must(t, err); !reflect.DeepEqual(view, wantView) {
		t.Errorf("the view is %+v", view)
	}

	want := &History{
		Launches: []Launch{
			{At: time.Second, Coordinator: "one", Hosts: []string{"one", "two"}, Ranks: 4, Reason: "first"},
			{At: time.Minute, Coordinator: "two", Hosts: []string{"two"}, Ranks: 1, Reason: "respawn", Added: true, Respawn: true},
		},
		Crashes: []Crash{{At: 2 * time.Second, Launch: 1, Rank: 3, Host: "two", Cause: "killed"}},
		Tasks:   map[string][][]byte{"m": {[]byte("a"), []byte("b")}},
		End:     &End{Status: 3, Result: "result"},
	}
	if _, history := begin(t, dir, 3); !reflect.DeepEqual(history, want) || history.Respawns() != 1 {
		t.Errorf("the history is %+v", history)
	}
}

func TestALaterVersionIsRefusedByName(t *testing.T) {
	dir := OS(t.TempDir())
	var journal bytes.Buffer
	appendRecord(&journal, &Record{Header: &Header{Version: Version + 1}})
	must(t, WriteInPlace(dir, "journal-1", journal.Bytes()))
	must(t, WriteInPlace(dir, "epoch-1", fmt.Appendf(nil, `{"version":%d}`, Version+1)))
	_, followErr := follow(&Follower{Dir: dir})
	_, _, openErr := OpenJournal(dir, 2)
	_, pollErr := (&Elector{Dir: dir}).Poll(Intent{})
	for err, name := range map[error]string{followErr: "journal-1", openErr: "journal-1", pollErr: "epoch-1"} {
		if err == nil || !strings.HasPrefix(err.Error(), fmt.Sprint(name, " has version ", Version+1)) {
			t.Errorf("for %s, got %v", name, err)
		}
	}
}
