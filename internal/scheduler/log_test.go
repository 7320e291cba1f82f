package scheduler

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func lineOf(r record) string {
	r.Inputs = digest
	line, _, _ := r.encode()
	return string(line)
}

func logLine(task int, outcome Kind) string { return lineOf(record{Task: task, Outcome: outcome}) }

func logWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "log")
	write(t, path, text)
	return path
}

// finish runs all that is assigned to the first rank, and returns those tasks.
func (b *fixture) finish() (ran []int) {
	for b.catchUp(); len(b.assigned[0]) > 0; b.catchUp() {
		ran = append(ran, b.assigned[0][0])
		b.succeed(0)
	}
	return ran
}

func (b *fixture) wantRun(tasks ...int) {
	b.t.Helper()
	if ran := b.finish(); !slices.Equal(ran, tasks) || b.over == nil || b.over.Error != "" {
		b.t.Fatalf("ran %v and ended with %+v, want %v", ran, b.over, tasks)
	}
}

// outwait lets the scheduler try again for as long as it will.
func (b *fixture) outwait() {
	for range 10 {
		b.tick()
	}
}

func TestALogResumesFromAnyLength(t *testing.T) {
	first := logLine(0, OK)
	whole := first + logLine(1, Failed)
	for length := range len(whole) + 1 {
		zeros := strings.Repeat("\x00", (length+1)%2*9)
		plan := Plan{Tasks: 2, Log: logWith(t, whole[:length]+zeros)}
		if b := fixtureOn(t, quickDisk, plan, "a"); length < len(first)-1 || length == len(first)-1 && zeros != "" {
			b.wantRun(0, 1)
		} else {
			b.wantRun(1)
		}
		fixtureOn(t, quickDisk, plan, "a").wantRun()
	}
}

func TestNoFlippedBitGivesAWrongResult(t *testing.T) {
	lines := func(tasks int, held bool) (text string) {
		for task := range tasks {
			r := record{Task: task, Text: "é*", Outcome: OK, Attempts: 1, Params: "p", Type: "t", Result: fmt.Append(nil, "r", task)}
			if held {
				r.Stdout = fmt.Append(nil, task, " ")
			}
			text += lineOf(r)
		}
		return text
	}
	// Only a full run flips every bit. Others flip one in most bytes, and each of the eight in turn.
	stride := 9
	if testjob.Full() && !testing.Short() {
		stride = 1
	}
	for _, c := range []struct {
		tasks  int
		suffix string
	}{{1, ""}, {2, ""}, {1, heldSuffix}} {
		path, sound := logWith(t, ""), lines(c.tasks, c.suffix != "")
		for bit := 0; bit < 8*len(sound); bit += stride {
			flipped := []byte(sound)
			flipped[bit/8] ^= 1 << (bit % 8)
			// Writing over a truncated file would make some file systems sync it.
			must(t, os.Remove(path))
			write(t, path, "")
			file, err := os.OpenFile(path+c.suffix, os.O_WRONLY|os.O_CREATE, 0o600)
			must(t, err)
			_, err = file.Write(flipped)
			must(t, err)
			must(t, file.Close())

			b := fixtureOn(t, quickDisk, Plan{Tasks: c.tasks, Log: path, Params: "p", Type: "t", KeepOrder: c.suffix != ""}, "a")
			ran, hit := b.finish(), strings.Count(sound[:bit/8], "\n")
			if b.over.Error != "" {
				t.Fatalf("%q: %s", flipped, b.over.Error)
			}
			if len(ran) > 0 {
				b.wantWarning(fmt.Sprint("line ", hit+1))
			}
			for task, outcome := range b.scheduler.mapOf[0].outcomes {
				if slices.Contains(ran, task) && task != hit || !slices.Contains(ran, task) && string(outcome.Value) != fmt.Sprint("r", task) {
					t.Fatalf("%q: ran %v, and task %d has %q", flipped, ran, task, outcome.Value)
				}
			}
			if c.suffix != "" {
				b.wantOver("0 ", "")
			}
		}
	}
}

func TestSoundRecordsCountAmidDamage(t *testing.T) {
	var values map[string]json.RawMessage
	must(t, json.Unmarshal([]byte(logLine(2, OK)), &values))
	sorted, err := json.Marshal(values)
	must(t, err)
	version1 := `{"version":1,"task":3,"text":"","outcome":"ok","inputs":"` + digest + `"}` + "\n"
	text := "\ufeff" + strings.Replace(logLine(0, OK), "\n", "\r\n\n", 1) + "\x00\x00" + logLine(1, OK) + `{"vers` + "\n" +
		strings.ReplaceAll(string(sorted), `,"`, `, "`) + "\n" + version1 + strings.Replace(version1, "task", "tasj", 1) + "junk"
	plan := Plan{Tasks: 5, Log: logWith(t, text)}
	b := newFixture(t, plan, "a")
	b.wantRun(4)
	for _, line := range []int{3, 4, 7, 8} {
		b.wantWarning(fmt.Sprint("line ", line, " is damaged"))
	}
	if after := read(t, plan.Log); !strings.HasPrefix(after, text+"\n") {
		t.Errorf("the log became %q", after)
	}
	newFixture(t, plan, "a").wantRun()
}

func TestTasksThatWaitForTheirTurnOutliveTheLauncher(t *testing.T) {
	for keepOrder, want := range map[bool]string{true: "1 2 3 ", false: "2 3 1 "} {
		path := logWith(t, "")
		plan := Plan{Tasks: 4, Log: path, KeepOrder: true}
		b := newFixture(t, plan, "a", "a")
		for range 3 {
			b.succeed(0)
		}
		b.catchUp()
		// What a killed launcher leaves is what the files hold now.
		plan.Log, plan.KeepOrder = logWith(t, ""), keepOrder
		for _, suffix := range []string{"", heldSuffix} {
			write(t, plan.Log+suffix, read(t, path+suffix)+recordStart)
		}
		b = newFixture(t, plan, "a", "a")
		b.wantAssigned("[[1] []]")
		b.succeed(0)
		b.wantOver(want, "")
		if files := beside(t, plan.Log); len(files) != 1 || strings.Count(files["log"], `"seconds":1,"attempts":1`) != 4 || strings.Contains(files["log"], "stdout") {
			t.Error(files)
		}
	}
}

func TestDeletingALogSetsAsideWhatItHeld(t *testing.T) {
	path := logWith(t, logLine(1, OK))
	must(t, os.Rename(path, path+heldSuffix))
	newFixture(t, Plan{Tasks: 2, Log: path, KeepOrder: true}, "a").wantRun(0, 1)
	newFixture(t, Plan{Tasks: 2, Log: path + oldSuffix, KeepOrder: true}, "a").wantRun(0)
}

func TestAFileOfAnotherIsLeftAlone(t *testing.T) {
	for _, text := range []string{
		"echo hello", "\necho hello\n", "\x7fELF\x00\x00\x01\xff\x00", "\x00\x00data", "{}", `{"name":"x"}` + "\n", "{\n",
		`{"version":"1.0","name":"my settings"}`, `{"version":"1.0","name":"my settings"}` + "\n", `{"version":1}`, `{"version":2,` + "\n" + `"task":1}`,
		`{"version":1,"task":3,"text":"buy milk"}`, `{"version":3,"inputs":"a.c","outcome":"ok"}` + "\n", `{"version":2,"tasks":[`,
		"My notes:\n" + logLine(0, OK)[:20], "My notes:\n" + logLine(7, OK),
		strings.Repeat(strings.Replace(logLine(0, OK), `"host":""`, `"host":"renamed"`, 1), 3),
	} {
		for _, restart := range []bool{false, true} {
			path := logWith(t, text)
			must(t, os.Symlink(path, path+".link"))
			for _, name := range []string{path, path + ".link"} {
				newFixture(t, Plan{Tasks: 1, Log: name, Restart: restart}, "a").wantOver("", "not a log")
			}
			if files := beside(t, path); len(files) != 2 || files["log"] != text {
				t.Fatalf("%q became %q", text, files)
			}

			must(t, os.Remove(path+".link"))
			must(t, os.Rename(path, path+heldSuffix))
			newFixture(t, Plan{Tasks: 1, Log: path, Restart: restart, KeepOrder: true}, "a").wantOver("", "log.held")
			if files := beside(t, path); len(files) != 1 {
				t.Fatalf("a refusal left %q", files)
			}
			fixtureOn(t, quickDisk, Plan{Tasks: 1, Log: path, Restart: restart}, "a").wantRun(0)
			if held := read(t, path+heldSuffix); held != text {
				t.Fatalf("%q became %q", text, held)
			}
		}
	}
}

func TestTheLogOfAnotherMapIsRefused(t *testing.T) {
	good, later := logLine(0, OK), `{"version":3,"task":"x","outcome":"ok","inputs":"`+digest+`"}`+"\n"
	for text, want := range map[string]string{
		later:        "has version 3",
		good + later: "has version 3",
		strings.ReplaceAll(good+good, ":2,", ":9,"): "has version 9",
		logLine(2, OK) + `{"vers`:                   "other inputs",
		lineOf(record{Outcome: OK, Params: "p"}):    "parameters",
	} {
		path := logWith(t, text)
		newFixture(t, Plan{Tasks: 2, Log: path}, "a").wantOver("", want)
		if after := read(t, path); after != text {
			t.Errorf("%q became %q", text, after)
		}
		newFixture(t, Plan{Tasks: 2, Log: path, Restart: true}, "a").wantRun(0, 1)
	}
}

func TestNoEarlierLogIsLost(t *testing.T) {
	path := logWith(t, "")
	want := map[string]string{"log.old": "mine", "log.old.2.held": "mine too"}
	for name, text := range want {
		write(t, filepath.Join(filepath.Dir(path), name), text)
	}
	for i, name := range []string{"log.old.3", "log.old.4"} {
		want[name], want[name+heldSuffix] = logLine(i, OK), logLine(2, OK)
		write(t, path, want[name])
		write(t, path+heldSuffix, want[name+heldSuffix])
		b := newFixture(t, Plan{Tasks: 3, Log: path, Restart: true, KeepOrder: i == 0}, "a")
		b.wantRun(0, 1, 2)
		b.wantWarning("is now " + name)
	}
	want["log.old.5"] = "\x00\x00\x00"
	write(t, path, want["log.old.5"])
	write(t, path+heldSuffix, logLine(2, OK))
	newFixture(t, Plan{Tasks: 3, Log: path}, "a").wantRun(0, 1)
	got := beside(t, path)
	if delete(got, "log"); !maps.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestALogThatCannotBeSetAsideStays(t *testing.T) {
	for _, failing := range []string{"create log.old", "create log.old.held", "rename log.held", "rename log"} {
		path := logWith(t, logLine(0, OK))
		write(t, path+heldSuffix, logLine(1, OK))
		before := beside(t, path)
		fixtureOn(t, failAt(failing, syscall.ENOSPC, 1), Plan{Tasks: 2, Log: path, Restart: true}, "a").wantOver("", "no space")
		if after := beside(t, path); !maps.Equal(before, after) {
			t.Errorf("%s left %q", failing, after)
		}
	}
}

func TestALinkToALogStaysALink(t *testing.T) {
	link, target := filepath.Join(t.TempDir(), "link"), filepath.Join(t.TempDir(), "log")
	must(t, os.Symlink(target, link))
	for range 2 {
		newFixture(t, Plan{Tasks: 1, Log: link, Restart: true}, "a").wantRun(0)
	}
	newFixture(t, Plan{Tasks: 1, Log: link}, "a").wantRun()
	if files := beside(t, target); len(files) != 2 || files["log"] == "" || files["log.old"] == "" {
		t.Error(files)
	}
}

func TestAnErrorInReadingIsTriedAgainAndChangesNothing(t *testing.T) {
	for call, cause := range map[string]error{
		"stat log": syscall.ESTALE, "create log": syscall.EMFILE, "open log": syscall.EIO, "read log": syscall.EIO,
		"stat log.held": syscall.EIO, "open log.held": syscall.EIO, "read log.held": io.EOF,
	} {
		for _, restart := range []bool{false, true} {
			plan := Plan{Tasks: 4, Log: logWith(t, logLine(0, OK)+`{"ver`), KeepOrder: true, Restart: restart}
			write(t, plan.Log+heldSuffix, logLine(2, OK))
			before := beside(t, plan.Log)
			b := fixtureOn(t, failAt(call, cause, 100), plan, "a")
			b.outwait()
			b.wantOver("", cause.Error())
			if after := beside(t, plan.Log); !maps.Equal(before, after) {
				t.Errorf("%s left %q", call, after)
			}
			b = fixtureOn(t, failAt(call, cause, 3), plan, "a")
			if b.outwait(); restart {
				b.wantRun(0, 1, 2, 3)
			} else {
				b.wantRun(1, 3)
			}
		}
	}
}

func TestACachedAbsenceDoesNotHideALog(t *testing.T) {
	plan := Plan{Tasks: 3, Log: logWith(t, logLine(0, OK)), KeepOrder: true}
	write(t, plan.Log+heldSuffix, logLine(2, OK))
	stale := true
	b := fixtureOn(t, diskWith(func(call string) error {
		if stale && (strings.HasPrefix(call, "stat") || strings.HasPrefix(call, "open")) {
			return syscall.ENOENT
		}
		return nil
	}), plan, "a")
	stale = false
	b.wantRun(1)
}

func TestALogNeedsNoLocksAndWaitsForOne(t *testing.T) {
	for _, refusal := range []syscall.Errno{524, syscall.ENOSYS, syscall.EOPNOTSUPP, syscall.ENOLCK} {
		fixtureOn(t, failAt("flock log", refusal, 100), Plan{Tasks: 2, Log: logWith(t, logLine(0, OK))}, "a").wantRun(1)
	}
	plan := Plan{Tasks: 2, Log: logWith(t, "")}
	first := newFixture(t, plan, "a")
	first.succeed(0)
	refused := newFixture(t, plan, "a")
	refused.outwait()
	refused.wantOver("", "another job")
	next := newFixture(t, plan, "a")
	next.tick()
	first.stop()
	next.tick()
	next.wantRun(1)
}

func TestRecordsReachTheDiskInOrder(t *testing.T) {
	var calls []string
	disk := diskWith(func(call string) error {
		if strings.HasPrefix(call, "sync") || strings.HasPrefix(call, "re") && !strings.HasPrefix(call, "read") {
			calls = append(calls, call)
		}
		return nil
	})
	want := func(text string) {
		t.Helper()
		if got := strings.Join(calls, ", "); got != text {
			t.Fatalf("got %q, want %q", got, text)
		}
		calls = nil
	}
	path := logWith(t, logLine(0, OK))
	write(t, path+heldSuffix, logLine(1, OK))
	b := fixtureOn(t, disk, Plan{Tasks: 5, Log: path, KeepOrder: true, Restart: true}, "a", "a")
	want("rename log.held, sync directory, rename log, sync directory")
	for range 3 {
		b.succeed(0)
	}
	b.catchUp()
	want("")
	b.tick()
	want("sync log, sync directory, sync log.held, sync directory")
	b.tick()
	want("")
	b.succeed(1)
	b.tick()
	want("sync log")
	b.succeed(0)
	b.wantOver("0 1 2 3 4 ", "")
	want("sync log, remove log.held")
}

func TestASlowSyncHoldsUpNoRecord(t *testing.T) {
	entered, resume, synced := make(chan struct{}), make(chan struct{}), make(chan error)
	pause := sync.OnceFunc(func() { close(entered); <-resume })
	path := logWith(t, "")
	b := fixtureOn(t, diskWith(func(call string) error {
		if call == "sync log" {
			pause()
		}
		return nil
	}), Plan{Tasks: 3, Log: path}, "a")
	b.succeed(0)
	b.catchUp()
	log := b.scheduler.mapOf[0].writer.log
	go func() { synced <- log.sync() }()
	<-entered
	b.succeed(0)
	if b.catchUp(); strings.Count(read(t, path), "\n") != 2 {
		t.Error(read(t, path))
	}
	close(resume)
	b.wantRun(2)
	must(t, <-synced)
}

func TestAFailedSyncEndsTheMapAndKeepsWhatWasHeld(t *testing.T) {
	for tasks := 2; tasks <= 3; tasks++ {
		path := logWith(t, "")
		b := fixtureOn(t, failAt("sync log", syscall.EIO, 1), Plan{Tasks: tasks, Log: path, KeepOrder: true}, "a", "a")
		b.succeed(1)
		b.succeed(0)
		b.tick()
		b.wantOver("0 1 ", "input/output error")
		if read(t, path+heldSuffix) == "" {
			t.Error("the held task is gone")
		}
	}
}

func TestALogThatLosesItsNameKeepsItsRecords(t *testing.T) {
	for _, c := range []struct {
		spoil       func(path string) error
		says, found string
	}{
		{os.Remove, "written again", "log"},
		{func(path string) error { return os.Rename(logWith(t, "mine"), path) }, "log.rescued", "log.rescued"},
		{func(path string) error { return os.Truncate(path, 0) }, "cut short", ""},
		{func(path string) error { return os.RemoveAll(filepath.Dir(path)) }, "records will be lost", ""},
	} {
		for _, end := range []func(*fixture){
			func(b *fixture) { b.tick(); b.wantWarning(c.says); b.tick(); b.wantRun(1) },
			func(b *fixture) { b.wantRun(1) },
			func(b *fixture) { b.succeed(0); b.stop() },
		} {
			path := logWith(t, "")
			b := newFixture(t, Plan{Tasks: 2, Log: path}, "a")
			b.succeed(0)
			b.catchUp()
			must(t, c.spoil(path))
			if end(b); strings.Count(b.warnings.String(), c.says) != 1 {
				t.Fatalf("want %q once in %q", c.says, &b.warnings)
			}
			if c.found != "" {
				newFixture(t, Plan{Tasks: 2, Log: filepath.Join(filepath.Dir(path), c.found)}, "a").wantRun()
			}
			if c.found == "log.rescued" && read(t, path) != "mine" {
				t.Error("the other file was changed")
			}
		}
	}
}

func TestAMapThatIsCalledAgain(t *testing.T) {
	plan := Plan{Tasks: 2, Log: logWith(t, ""), Restart: true}
	b := newFixture(t, plan, "a")
	b.succeed(0)
	b.end(0, b.begin(0), &Failure{Kind: Crashed, Text: "poison"})
	b.catchUp()
	b.open(plan)
	b.wantOver("", "another map of this job")

	for plan.Recoveries = 1; plan.Recoveries <= 2; plan.Recoveries++ {
		b.open(plan)
		b.wantRun()
		if failure := b.scheduler.mapOf[0].outcomes[1].Failure; failure == nil || failure.Text != "poison" || len(beside(t, plan.Log)) != 1 {
			t.Fatalf("the repeat has failure %v, and files %q", failure, beside(t, plan.Log))
		}
	}
	// Each of these may have other results.
	plan.Restart = false
	for i, change := range []func(){
		func() { plan.Recoveries-- },
		func() { plan.Recoveries, plan.Inputs = 3, strings.Repeat("f", digestLength) },
		func() { plan.Recoveries, plan.Params = 4, "p" },
		func() { plan.Recoveries, plan.Type = 5, "t" },
		func() { plan.Recoveries, plan.Function = 6, "other.go:1" },
	} {
		change()
		b.open(plan)
		if b.wantRun(0, 1); len(beside(t, plan.Log)) != i+2 {
			t.Fatal(beside(t, plan.Log))
		}
	}
}
