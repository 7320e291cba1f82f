package scheduler

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/fsys"
)

var errNoLog = refuse("the file is not a log, and was left alone; name another")

// A scanResult describes what a file of records holds besides the sound ones.
type scanResult struct {
	// sound counts the sound records, and damaged lists the lines with anything else.
	sound   int
	damaged []int
	// torn is the line, if any, of a last record that was never written whole. It
	// starts at end, which otherwise is the size of the file.
	torn int
	end  int64
	// unterminated says that no newline comes just before end.
	unterminated bool
	// zeros says that the file holds nothing else, as a new one may after a power cut.
	zeros bool
}

func (s scanResult) empty() bool { return s.sound == 0 && s.damaged == nil && s.torn == 0 }

// scan reads a file, changes nothing, and passes each sound record to accept. A file
// without any is errNoLog, unless it is plainly what became of a first record.
func scan(file fsys.File, accept func(record) error) (scanResult, error) {
	info, err := file.Stat()
	if err != nil {
		return scanResult{}, err
	}
	var s scanResult
	// Of the parts that are not sound, foreign counts those that no power cut explains.
	foreign, recognised, version := 0, false, 0
	in := bufio.NewScanner(io.NewSectionReader(file, 0, info.Size()))
	in.Buffer(make([]byte, 64<<10), maxRecordBytes+1)
	in.Split(splitRecords)
	line, offset := 1, int64(0)
	// A large file of another kind is not read to its end.
	abandoned := func() bool { return s.sound == 0 && offset >= maxRecordBytes }
	for !abandoned() && in.Scan() {
		part := in.Bytes()
		offset += int64(len(part))
		text := bytes.TrimSpace(bytes.TrimPrefix(part, []byte("\ufeff")))
		r, sound := parseRecord(text)
		switch {
		case len(text) == 0:
		case sound:
			if err := accept(r); err != nil {
				if s.sound == 0 && foreign > 0 && !recognised {
					// Someone's own file quotes a record.
					err = errNoLog
				}
				return scanResult{}, err
			}
			s.sound++
		case offset == info.Size() && isTorn(part):
			s.torn, s.zeros = line, s.end == 0 && part[0] == 0
			continue
		default:
			if !slices.Contains(s.damaged[max(0, len(s.damaged)-1):], line) {
				s.damaged = append(s.damaged, line)
			}
			if len(bytes.Trim(text, "\x00")) > 0 {
				foreign++
				recognised = recognised || isDamagedRecord(text)
			}
			if r.Checksum != "" && len(r.Inputs) == digestLength {
				version = max(version, r.Version)
			}
		}
		if s.end, s.unterminated = offset, part[len(part)-1] != '\n'; !s.unterminated {
			line++
		}
	}
	// One wrong byte makes at most two parts of a record.
	const mostParts = 2
	switch {
	case in.Err() != nil:
		return scanResult{}, in.Err()
	case offset < info.Size() && !abandoned():
		return scanResult{}, fmt.Errorf("read %s: %w", file.Name(), io.ErrUnexpectedEOF)
	case s.sound == 0 && foreign > 1 && version > logVersion:
		// In a single record, one wrong bit explains the number.
		return s, accept(record{Version: version})
	case s.sound == 0 && foreign > mostParts && recognised:
		return scanResult{}, fmt.Errorf("no record in it is as ftrun wrote it, so %w", errNoLog)
	case abandoned() || s.sound == 0 && foreign > 0 && !recognised:
		return scanResult{}, errNoLog
	}
	return s, nil
}

// splitRecords ends a part after a newline, or before the start of a record, so that
// damage to one record's end does not cost the next.
func splitRecords(data []byte, atEOF bool) (advance int, part []byte, err error) {
	part = data[:min(len(data), maxRecordBytes)]
	newline := bytes.IndexByte(part, '\n')
	if newline >= 0 {
		part = part[:newline+1]
	}
	if len(part) == 0 {
		return 0, nil, nil
	}
	if next := bytes.Index(part[1:], []byte(recordStart)); next >= 0 {
		part = part[:1+next]
	} else if newline < 0 && !atEOF && len(part) < maxRecordBytes {
		return 0, nil, nil
	}
	return len(part), part, nil
}

var digits = regexp.MustCompile(`\d+`)

// startsLikeRecord reports whether text agrees with the first keys of a record, as
// far as it goes.
func startsLikeRecord(text []byte) bool {
	const enough = 100
	start := digits.ReplaceAllString(string(text[:min(len(text), enough)]), "0")
	return slices.ContainsFunc([]string{`"text":"`, `"line":0,"text":"`}, func(rest string) bool {
		shape := recordStart + `0,"task":0,` + rest
		return strings.HasPrefix(start, shape) || strings.HasPrefix(shape, start)
	})
}

// isTorn reports whether a last part can be what a crash left of a record. A power
// cut may leave zeros.
func isTorn(part []byte) bool {
	text := bytes.TrimRight(part, "\x00")
	return !bytes.Contains(text, []byte("\n")) && startsLikeRecord(text) && !json.Valid(text)
}

var inputsDigest = regexp.MustCompile(fmt.Sprintf(`,"inputs":"[0-9a-f]{%d}"`, digestLength))

// isDamagedRecord looks for two marks, of which one wrong byte leaves one.
func isDamagedRecord(text []byte) bool {
	return inputsDigest.Match(text) ||
		bytes.Contains(text, []byte(checksumKey)) && bytes.Contains(text, []byte(`,"attempts":`)) && startsLikeRecord(text)
}

// notes tells the user of all that was not sound.
func (s scanResult) notes(where string) (notes []string) {
	const mostNamed = 10
	for _, line := range s.damaged[:min(len(s.damaged), mostNamed)] {
		notes = append(notes, fmt.Sprintf("line %d%s is damaged; its task runs again, unless another line records it", line, where))
	}
	if more := len(s.damaged) - mostNamed; more > 0 {
		notes = append(notes, fmt.Sprintf("the same goes for %s after that", count(more, "damaged line")))
	}
	if s.torn != 0 {
		notes = append(notes, fmt.Sprintf("dropped the torn record on line %d%s", s.torn, where))
	}
	return notes
}
