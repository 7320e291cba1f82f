package console

import (
	"bytes"
	"slices"
	"time"
)

// An unfinished line is held, so that it can be written whole. One that stays
// unfinished may be a prompt or a progress bar, and goes live: it is written as it
// comes. A bar redraws itself after a carriage return, so other lines may end it.
// For a prompt they wait, since a file cannot take it back.
const (
	// liveAfter is how long a line is held while nothing else is written, and
	// liveAtLast how long otherwise.
	liveAfter, liveAtLast = 300 * time.Millisecond, 3 * time.Second
	// longestPrompt tells a prompt from data that is slow to come.
	longestPrompt = 4 << 10
	liveInterval  = 100 * time.Millisecond
)

// A piece is output that waits for a live line to end.
type piece struct {
	from source
	data []byte
}

type liveLine struct {
	// guarded says that the open line is live, and no bar.
	guarded bool
	// waiting holds what has come since, in order.
	waiting      []piece
	waitingBytes int
	// heldSince says when each held line began.
	heldSince map[source]time.Time
	// bars holds the sources whose unfinished line has shown itself to be a bar.
	bars        map[source]bool
	lastWritten time.Time
}

func newLiveLine() liveLine {
	return liveLine{heldSince: map[source]time.Time{}, bars: map[source]bool{}}
}

// put writes data, or keeps it until the live line has ended.
func (s *sink) put(from source, data []byte) {
	if s.guarded && from != s.open && s.waitingBytes+len(data) <= s.heldLimit {
		s.waiting, s.waitingBytes = append(s.waiting, piece{from, data}), s.waitingBytes+len(data)
		return
	}
	s.emit(from, data)
	if s.open == nobody || bytes.IndexByte(data, '\r') >= 0 {
		s.stopWaiting()
	}
}

func (s *sink) stopWaiting() {
	waiting := s.waiting
	s.guarded, s.waiting, s.waitingBytes = false, nil, 0
	for _, p := range waiting {
		s.emit(p.from, p.data)
	}
}

// goLive does what has become due, and reports whether more may.
func (s *sink) goLive() bool {
	var due []source
	for from, since := range s.heldSince {
		if s.now.Sub(since) >= liveAfter {
			due = append(due, from)
		}
	}
	slices.SortFunc(due, compareSources)
	for _, from := range due {
		line := s.held[from]
		bar := s.bars[from] || bytes.IndexByte(line[max(0, len(line)-longestPrompt):], '\r') >= 0
		if !s.guarded && s.prompt == nil && (bar || s.isPrompt(from)) {
			s.release(from)
			s.guarded, s.bars[from] = !bar, bar
		}
	}
	return len(s.heldSince) > 0
}

// isPrompt reports whether a held line seems to wait for an answer, which only rank 0
// can read. A terminal has showPrompt instead.
func (s *sink) isPrompt(from source) bool {
	quiet := s.now.Sub(s.lastWritten) >= liveAfter || s.now.Sub(s.heldSince[from]) >= liveAtLast
	return s.interactive && !s.terminal && from.rank == 0 && len(s.held[from]) <= longestPrompt && quiet
}
