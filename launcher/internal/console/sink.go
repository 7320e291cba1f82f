package console

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// maxHeldBytes bounds the unfinished lines that one sink keeps in memory.
const maxHeldBytes = 256 << 20

const eraseLine = "\r\x1b[K"

// A source is one stream of one rank, or ftrun itself.
type source struct {
	rank   int
	stream link.Stream
}

var (
	launcher = source{rank: -1}
	nobody   = source{rank: -2}
	// formerRank is one of an earlier launch.
	formerRank = source{rank: -4}
)

func compareSources(a, b source) int {
	return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.stream, b.stream))
}

type task struct {
	do func(*sink)
	// then runs once what do produced is written.
	then func()
}

// A sink writes one file, from its own goroutine.
type sink struct {
	file     *os.File
	terminal bool
	// tag and interactive are those of Options.
	tag, interactive bool
	// unshared says that only one rank writes here, so no line need wait for its end.
	unshared bool
	fail     func(error)

	mu    sync.Mutex
	tasks []task
	wake  chan struct{}

	pending   []byte
	broken    bool
	held      map[source][]byte
	heldBytes int
	heldLimit int
	// open is whose unfinished line the file ends with.
	open source
	// prompt is the open line, if it was shown early and can be taken back.
	prompt []byte
	// status is the line to show, and shown the one on the terminal.
	status, shown string
	// now is when the present batch of tasks began.
	now time.Time
	liveLine
}

func newSink(file *os.File, options Options, fail func(error)) *sink {
	s := &sink{
		file:        file,
		terminal:    term.IsTerminal(int(file.Fd())),
		tag:         options.Tag,
		interactive: options.Interactive,
		fail:        fail,
		wake:        make(chan struct{}, 1),
		held:        map[source][]byte{},
		heldLimit:   maxHeldBytes,
		open:        nobody,
		liveLine:    newLiveLine(),
	}
	go s.run()
	return s
}

func (s *sink) enqueue(do func(*sink), then func()) {
	s.mu.Lock()
	s.tasks = append(s.tasks, task{do, then})
	s.mu.Unlock()
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

func (s *sink) run() {
	var due <-chan time.Time
	for {
		select {
		case <-s.wake:
		case <-due:
			due = nil
		}
		s.now = time.Now()
		s.mu.Lock()
		tasks := s.tasks
		s.tasks = nil
		s.mu.Unlock()
		for _, t := range tasks {
			t.do(s)
		}
		if due == nil && s.goLive() {
			due = time.After(liveInterval)
		}
		if s.terminal {
			s.showPrompt()
			s.showStatus()
		}
		s.flush()
		for _, t := range tasks {
			if t.then != nil {
				t.then()
			}
		}
	}
}

func (s *sink) flush() {
	for rest := s.pending; len(rest) > 0 && !s.broken; {
		n, err := s.file.Write(rest)
		if rest = rest[n:]; errors.Is(err, syscall.EAGAIN) {
			proc.AwaitWritable(s.file.Fd())
		} else if err != nil {
			s.broken = true
			s.fail(err)
		}
	}
	if s.pending = s.pending[:0]; cap(s.pending) > 8*link.WindowBytes {
		s.pending = nil
	}
}

// add writes the lines that data completes, and holds the rest.
func (s *sink) add(from source, data []byte) {
	whole := bytes.LastIndexByte(data, '\n') + 1
	if s.unshared || whole == 0 && (s.open == from || s.heldBytes+len(data) > s.heldLimit) {
		whole = len(data)
	}
	if whole > 0 {
		// Another line has already ended this source's bar.
		ended := s.bars[from] && s.open != from && len(s.held[from]) == 0 && data[0] == '\n'
		if s.release(from); !ended {
			s.put(from, data[:whole])
		} else if whole > 1 {
			s.put(from, data[1:whole])
		}
		if data[whole-1] == '\n' {
			delete(s.bars, from)
		}
	}
	if whole < len(data) {
		s.hold(from, data[whole:])
	}
}

func (s *sink) hold(from source, data []byte) {
	if len(s.held[from]) == 0 {
		s.heldSince[from] = s.now
	}
	s.held[from] = append(s.held[from], data...)
	s.heldBytes += len(data)
}

// release writes a source's unfinished line.
func (s *sink) release(from source) {
	if line := s.held[from]; len(line) > 0 {
		delete(s.held, from)
		delete(s.heldSince, from)
		s.heldBytes -= len(line)
		s.put(from, line)
	}
	if s.open == from {
		s.prompt = nil
	}
}

// end takes the end of a source's stream.
func (s *sink) end(from source) {
	if s.release(from); s.open == from {
		s.stopWaiting()
	}
}

func (s *sink) releaseAll() {
	s.prompt = nil
	s.stopWaiting()
	for _, from := range slices.SortedFunc(maps.Keys(s.held), compareSources) {
		s.release(from)
	}
}

// emit is the only way into the file. It starts a new line for a new source.
func (s *sink) emit(from source, data []byte) {
	if s.guarded && from != s.open {
		s.stopWaiting()
	}
	s.hideStatus()
	s.lastWritten = s.now
	if s.open != from && s.open != nobody {
		if s.prompt != nil {
			s.pending = append(s.pending, eraseLine...)
			s.hold(s.open, s.prompt)
		} else {
			s.pending = append(s.pending, '\n')
		}
		s.open = nobody
	}
	s.prompt = nil
	if s.tag && from != launcher {
		for line := range bytes.Lines(data) {
			if s.open == nobody {
				s.pending = append(strconv.AppendInt(append(s.pending, '['), int64(from.rank), 10), "] "...)
			}
			s.pending, s.open = append(s.pending, line...), nobody
		}
	} else {
		s.pending = append(s.pending, data...)
	}
	if s.open = from; bytes.HasSuffix(data, []byte("\n")) {
		s.open = nobody
	}
}

// showPrompt writes rank 0's unfinished line early, since it may ask for input.
func (s *sink) showPrompt() {
	const tagColumns = len("[0] ")
	for stream := range link.Stream(link.Streams) {
		from := source{0, stream}
		if line := s.held[from]; len(line) > 0 && s.open == nobody {
			s.release(from)
			if len(line)+tagColumns < columns(s.file) {
				s.prompt = line
			}
		}
	}
}

func (s *sink) showStatus() {
	line := s.status
	if line != "" && (s.open != nobody || InBackground(s.file)) {
		line = ""
	}
	if line == s.shown {
		return
	}
	s.hideStatus()
	if line != "" {
		s.pending, s.shown = append(s.pending, fit(line, columns(s.file)-1)...), line
	}
}

func (s *sink) hideStatus() {
	if s.shown != "" {
		s.pending, s.shown = append(s.pending, eraseLine...), ""
	}
}

// fit cuts a line so that it cannot wrap, which would leave half of it behind.
func fit(line string, width int) string {
	// No character below this takes two columns.
	const firstWide = 0x1100
	for i, c := range line {
		if width--; c >= firstWide {
			width--
		}
		if width < 0 {
			return line[:i]
		}
	}
	return line
}
