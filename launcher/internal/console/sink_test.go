package console

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// play runs a script, whose steps are "RANK:data", "RANK:" for the stream's end,
// "f:" and a line of ftrun's, "s:" and a status line, or "t:" and a time to pass.
func play(s *sink, script ...string) string {
	s.held, s.open, s.file = map[source][]byte{}, nobody, os.NewFile(^uintptr(0), "")
	s.liveLine, s.now = newLiveLine(), time.Now()
	for _, step := range script {
		from, data := source{rank: int(step[0] - '0')}, step[2:]
		switch {
		case step[0] == 'f':
			s.put(launcher, []byte(data))
		case step[0] == 't':
			passed, _ := time.ParseDuration(data)
			s.now = s.now.Add(passed)
			s.goLive()
			s.pending = append(s.pending, '|')
		case step[0] == 's':
			s.status = data
		case data == "":
			s.end(from)
		default:
			s.add(from, []byte(data))
		}
		if s.terminal {
			s.showPrompt()
			s.showStatus()
		}
	}
	s.releaseAll()
	return strings.ReplaceAll(string(s.pending), eraseLine, "<erase>")
}

func TestSink(t *testing.T) {
	const plenty = 1000
	long := strings.Repeat("x", 100)
	for name, c := range map[string]struct {
		sink   *sink
		script []string
		want   string
	}{
		"lines wait for their ends": {&sink{heldLimit: plenty},
			[]string{"0:a", "1:b\nc", "f:note\n", "0:d\ne", "1:f\n"}, "b\nnote\nad\ncf\ne"},
		"only another source adds a newline": {&sink{heldLimit: plenty},
			[]string{"1:a", "2:b", "2:", "1:"}, "b\na"},
		"tags": {&sink{heldLimit: plenty, tag: true},
			[]string{"3:a\n\nb", "f:note\n", "3:c\n"}, "[3] a\n[3] \nnote\n[3] bc\n"},
		"a line past the limit streams": {&sink{heldLimit: 3, tag: true},
			[]string{"0:ab", "0:cd", "0:e", "1:x\n", "0:f\n"}, "[0] abcde\n[1] x\n[0] f\n"},
		"status makes way": {&sink{heldLimit: plenty, terminal: true},
			[]string{"s:one", "1:a", "1:b\n", "s:two", "s:"}, "one<erase>ab\none<erase>two<erase>"},
		"status is cut to the width": {&sink{terminal: true},
			[]string{"s:" + long}, long[:79]},
		"a prompt is taken back and shown again": {&sink{heldLimit: plenty, terminal: true},
			[]string{"s:up", "0:n? ", "1:a\n", "0:ok\n"}, "up<erase>n? <erase>a\nn? ok\nup"},
		"a bar goes live, and makes way": {&sink{heldLimit: plenty},
			[]string{"1:\r1", "t:0.1s", "t:1s", "1:\r2", "2:x\n", "1:\r3", "t:1s", "2:y\n", "1:\nz\n"}, "|\r1|\r2\nx\n\r3|\ny\nz\n"},
		"any rank's bar shows on a terminal": {&sink{heldLimit: plenty, terminal: true},
			[]string{"2:a", "1:1\r", "t:1s", "1:\n"}, "1\r|\na"},
		"lines wait for a live prompt": {&sink{heldLimit: plenty, interactive: true},
			[]string{"0:n? ", "1:a", "t:1s", "1:b\n", "f:note\n", "t:1h", "0:ok\n", "t:0s"}, "n? ||ok\nab\nnote\n|"},
		"and so do bars": {&sink{heldLimit: plenty, interactive: true},
			[]string{"0:n? ", "t:1s", "1:\r1", "t:1h", "0:ok\n", "t:0s"}, "n? ||ok\n\r1|"},
		"but not past its stream's end": {&sink{heldLimit: plenty, interactive: true},
			[]string{"0:n", "t:1s", "1:a\n", "0:", "t:0s"}, "n|\na\n|"},
		"nor past the limit": {&sink{heldLimit: 3, interactive: true},
			[]string{"0:n", "t:1s", "1:a\n", "1:b\n", "t:0s"}, "n|\na\nb\n|"},
		"slow lines stay whole, and hold nothing up": {&sink{heldLimit: plenty, tag: true},
			[]string{"0:a", "1:b", "t:1s", "2:c\n", "t:1h", "1:b\n", "0:a\n"}, "|[2] c\n|[1] bb\n[0] aa\n"},
		"a prompt shows among chatter": {&sink{heldLimit: plenty, interactive: true},
			[]string{"0:n? ", "t:0.2s", "1:a\n", "t:0.2s", "t:3s"}, "|a\n|n? |"},
		"only rank 0 has prompts": {&sink{heldLimit: plenty, interactive: true},
			[]string{"1:a", "t:1h", "0:n? ", "t:1s", "1:b\n", "0:ok\n"}, "|n? |ok\nab\n"},
		"a wrapped prompt stays": {&sink{heldLimit: plenty, terminal: true},
			[]string{"0:" + long, "1:a\n"}, long + "\na\n"},
	} {
		if got := play(c.sink, c.script...); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		if c.sink.heldBytes != 0 {
			t.Errorf("%s: %d bytes count as held", name, c.sink.heldBytes)
		}
	}
}

func TestStreamsThatShareAFileShareItsLines(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = file.Close() }()
	c, err := New(file, file, Options{Ranks: 1, Status: true})
	if err != nil {
		t.Fatal(err)
	}
	c.Status("never shown")
	c.Output(link.Output{Stream: link.Stdout, Data: []byte("out")}, nil)
	c.Output(link.Output{Stream: link.Stderr, Data: []byte("err\n")}, nil)
	c.Drain(link.Stdout)
	c.Result("42")
	<-c.Drain(link.Stdout)
	if got, _ := os.ReadFile(file.Name()); string(got) != "err\nout\n42\n" {
		t.Fatalf("got %q", got)
	}
}
