package coordinator

import (
	"flag"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/control"
)

var update = flag.Bool("update", false, "rewrite the effects in testdata")

// TestScripts plays the files in testdata. A line that starts with ">" is a command, and
// the indented lines after it are the effects that it must have, with their times.
func TestScripts(t *testing.T) {
	paths, _ := filepath.Glob("testdata/*.txt")
	if paths == nil {
		t.Fatal("no scripts")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			want, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			s := &script{t: t}
			for line := range strings.Lines(string(want)) {
				if !strings.HasPrefix(line, " ") {
					s.out.WriteString(line)
				}
				if command, ok := strings.CutPrefix(line, ">"); ok {
					s.run(strings.Fields(command))
				}
			}
			if *update {
				err = os.WriteFile(path, []byte(s.out.String()), 0o600)
			} else if s.out.String() != string(want) {
				err = fmt.Errorf("other effects than in the file; -update would write:\n%s", s.out.String())
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
}

type script struct {
	*Coordinator
	t    *testing.T
	now  Time
	wake time.Duration
	out  strings.Builder
}

func (s *script) run(words []string) {
	switch verb, args := words[0], words[1:]; verb {
	case "job":
		s.newJob(args)
	case "wait":
		s.wait(s.duration(args[0]))
	case "stall":
		s.now.Elapsed += s.duration(args[0])
		s.advance()
	case "signal":
		s.deliver(Signalled{unix.SignalNum(args[0])})
	case "lease-until":
		s.deliver(LeaseUntil(s.duration(args[0])))
	case "save-and-stop":
		s.deliver(SaveAndStop{})
	case "loss":
		fmt.Fprintf(&s.out, "  %-6v %s\n", s.now.Elapsed, []string{NoLoss: "no loss", LostRank: "a rank is lost", LostHost: "a host is lost"}[s.Loss()])
	case "host":
		s.deliver(s.hostEvent(s.number(args[0]), args[1]))
	case "rank":
		for rank := range strings.SplitSeq(args[0], ",") {
			r := s.Job.Ranks[s.number(rank)]
			s.print(s.Handle(s.now, Heard{r.Host.Index, s.rankReport(r.Number, args[1], args[2:])}))
		}
		s.advance()
	default:
		s.t.Fatalf("unknown command %q", verb)
	}
}

// newJob takes each rank's host, and then options. Only host 0 is local, and in a "series" none.
// Unless the job is "starting", its ranks have joined.
func (s *script) newJob(args []string) {
	config := Config{
		Detector: control.FaultTolerant, HangTimeout: 10 * time.Second,
		Grace: Grace{Term: 5 * time.Second, Saving: 8 * time.Second, Usual: time.Second, Leftovers: 2 * time.Second},
	}
	var all []string
	for host := range strings.SplitSeq(args[0], ",") {
		all, config.HostOf = append(all, fmt.Sprint(len(all))), append(config.HostOf, s.number(host))
		if s.number(host) == len(config.Hosts) {
			config.Hosts = append(config.Hosts, HostConfig{Name: "host" + host, Remote: host != "0"})
		}
	}
	steps := []string{"spawns", "greets", "listens", "joins"}
	events := []Event{Started{}}
	for _, option := range args[1:] {
		switch option {
		case "starting":
			steps = steps[:1]
		case "saving":
			events = append(events, SavesOnTerm(true))
		case "series":
			config.Series, config.Hosts[0].Remote = true, true
		case "batch":
			config.Batch = true
		case "fs", "tree":
			config.Detector = control.Detector(option)
		default:
			config.Timeout = s.duration(option)
		}
	}
	// The start has a script of its own, so its effects are left out.
	quiet := &script{Coordinator: New(config), t: s.t}
	for _, event := range events {
		quiet.deliver(event)
	}
	for _, step := range steps {
		quiet.run([]string{"rank", strings.Join(all, ","), step})
	}
	s.Coordinator, s.now, s.wake = quiet.Coordinator, Time{}, quiet.wake
}

func (s *script) hostEvent(host int, verb string) Event {
	event, known := map[string]Event{
		"pings":             Heard{host, Report{Ping: &Ping{}}},
		"finds-no-library":  Heard{host, Report{Unlinked: true}},
		"finds-MPI":         Heard{host, Report{MPI: "solver"}},
		"gets-SIGTERM":      Heard{host, Report{Signalled: unix.SIGTERM}},
		"gets-SIGINT":       Heard{host, Report{Signalled: unix.SIGINT}},
		"is-done":           Heard{host, Report{Done: true}},
		"disconnects":       Disconnected{Host: host, Cause: "the connection closed"},
		"disconnects-swept": Disconnected{Host: host, Cause: "its agent ended", Swept: true},
	}[verb]
	if !known {
		s.t.Fatalf("a host cannot %q", verb)
	}
	return event
}

func (s *script) rankReport(rank int, verb string, args []string) Report {
	var m control.FromRank
	switch verb {
	case "spawns":
		return Report{Spawned: &Process{Rank: rank, PID: 100 + rank}}
	case "exits":
		return Report{Ended: &Ended{Rank: rank, Status: s.number(args[0])}}
	case "dies":
		return Report{Ended: &Ended{Rank: rank, Signal: unix.SignalNum(args[0])}}
	case "greets":
		m.Hello = &control.Hello{Version: control.Version}
	case "greets-from-c":
		m.Hello = &control.Hello{Version: control.Version, Foreign: true}
	case "greets-as-old":
		m.Hello = &control.Hello{Version: control.OldestVersion}
	case "listens":
		m.Listening = 1
	case "joins":
		m.Joined = true
	case "returns":
		m.Returned = &control.Returned{Result: strings.Join(args, " "), HasResult: len(args) > 0}
	case "aborts":
		m.Abort = &control.Abort{Status: s.number(args[0]), Cause: strings.Join(args[1:], " ")}
		m.Abort.ByCrash = m.Abort.Cause == "unrecovered"
	case "answers":
		m.Status = &control.Status{Answers: uint64(s.number(args[0]))}
	case "loses":
		m.LinkDown = &control.LinkDown{Peer: s.number(args[0]), Cause: "no answer"}
	default:
		s.t.Fatalf("a rank cannot %q", verb)
	}
	return Report{Rank: &Relayed{Rank: rank, Message: m}}
}

func (s *script) deliver(event Event) {
	s.print(s.Handle(s.now, event))
	s.advance()
}

func (s *script) advance() {
	effects, wake := s.Advance(s.now)
	s.wake = wake
	s.print(effects)
}

// wait calls the coordinator only when it has asked for that.
func (s *script) wait(length time.Duration) {
	for end := s.now.Elapsed + length; s.now.Elapsed < end; {
		passed := min(s.wake, end) - s.now.Elapsed
		if s.now = (Time{s.now.Elapsed + passed, s.now.Watched + passed}); s.now.Elapsed == s.wake {
			s.advance()
		}
	}
}

func (s *script) print(effects []Effect) {
	for _, effect := range effects {
		text := strings.TrimSuffix(strings.TrimPrefix(fmt.Sprintf("%T%+v", effect, effect), "coordinator."), "{}")
		switch e := effect.(type) {
		case Send:
			text = fmt.Sprintf("to hosts %v: %s", e.Hosts, describe(e.Order))
		case Log:
			if text = fmt.Sprintf("%v %s", e.Level, e.Message); e.Level == slog.LevelDebug {
				continue
			}
		case Entered:
			text = "all ranks have " + []string{Spawned: "spawned", "greeted", "begun to listen", "joined", "returned"}[e.Stage]
		case Died:
			text = fmt.Sprintf("rank %d is declared dead", e.Rank)
		case Concluded:
			text = fmt.Sprintf("the job ends with status %d", s.Status())
		}
		fmt.Fprintf(&s.out, "  %-6v %s\n", s.now.Elapsed, text)
	}
}

func describe(o Order) string {
	var ranks control.ToRank
	if o.Ranks != nil {
		ranks = *o.Ranks
	}
	var parts []string
	add := func(set bool, text ...any) {
		if set {
			parts = append(parts, fmt.Sprint(text...))
		}
	}
	add(o.Renew != nil, "renew")
	add(o.Library, "the library is in use")
	add(o.Fence != nil, "fence ", o.Fence)
	add(o.Forward != 0, "forward ", unix.SignalName(o.Forward))
	add(o.Stop != 0, unix.SignalName(o.Stop))
	add(o.Sweep, "sweep")
	add(o.Suspend, "suspend")
	add(o.Continue, "continue")
	add(ranks.Start, "start")
	add(ranks.Exit, "exit")
	add(ranks.SaveAndStop, "save and stop")
	add(ranks.Crashed != nil, "crashed ", ranks.Crashed)
	add(ranks.Query != 0, "query ", ranks.Query)
	return strings.Join(parts, ", ")
}

func (s *script) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		s.t.Fatal(err)
	}
	return n
}

func (s *script) duration(word string) time.Duration {
	d, err := time.ParseDuration(word)
	if err != nil {
		s.t.Fatal(err)
	}
	return d
}
