package console

import (
	"bytes"
	"slices"
	"time"
)

// An unfinished line is held, so that it can be written whole. One that stays
// unfinished is a prompt or a progress bar, and goes live: it is written as it
// comes. A bar redraws itself after a carriage return, so other lines may end it.
// For any other live line they wait.
const (
	// liveAfter is how long a line is held while nothing else is written, and
	// liveAtLast how long otherwise.
	liveAfter, liveAtLast = 300 * time.Millisecond, 3 * time.Second
	// liveWaitLimit bounds the wait of other lines for a live one to end.
	liveWaitLimit = 5 * time.Second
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
	// waiting holds what came since waitingSince, in order.
	waiting      []piece
	waitingBytes int
	waitingSince time.Time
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
		if s.waiting == nil {
			s.waitingSince = s.now
		}
		s.waiting, s.waitingBytes = append(s.waiting, piece{from, data}), s.waitingBytes+len(data)
		return
	}
	if from != s.open {
		s.stopWaiting()
	}
	s.emit(from, data)
	if s.open == nobody || bytes.IndexByte(data, '\r') >= 0 {
		s.stopWaiting()
	}
}

func (s *sink) stopWaiting() {
	for _, p := range s.waiting {
		s.emit(p.from, p.data)
	}
	s.guarded, s.waiting, s.waitingBytes = false, nil, 0
}

// goLive does what has become due, and reports whether more may.
func (s *sink) goLive() bool {
	if s.waiting != nil && s.now.Sub(s.waitingSince) >= liveWaitLimit {
		s.stopWaiting()
	}
	var due []source
	for from, since := range s.heldSince {
		if s.now.Sub(since) >= liveAfter {
			due = append(due, from)
		}
	}
	slices.SortFunc(due, compareSources)
	for _, from := range due {
		line, age := s.held[from], s.now.Sub(s.heldSince[from])
		bar := s.bars[from] || bytes.IndexByte(line[max(0, len(line)-longestPrompt):], '\r') >= 0
		switch {
		case !bar && (s.terminal || len(line) > longestPrompt):
			continue
		case s.guarded && (from.rank != 0 || age < liveWaitLimit):
			// Only rank 0 can be waiting for an answer.
			continue
		case !bar && age < liveAtLast && s.now.Sub(s.lastWritten) < liveAfter:
			continue
		case s.prompt != nil:
			continue
		}
		s.stopWaiting()
		s.release(from)
		s.guarded, s.bars[from] = !bar, bar
	}
	return s.waiting != nil || len(s.heldSince) > 0
}
