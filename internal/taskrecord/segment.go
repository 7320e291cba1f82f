package taskrecord

import (
	"fmt"
	"os"

	"github.com/ftrun/ftrun/internal/control"
)

// A Segment holds the records of one host's ranks, in a sparse file without a name,
// which ends with its last user. The zero Segment is ready for use.
type Segment struct {
	file *os.File
	size int64
}

func offset(rank int) int64 { return int64(rank) * int64(os.Getpagesize()) }

// Place gives a rank its record, if the system can.
func (s *Segment) Place(rank int) control.Segment {
	if s.file == nil {
		if s.file = newFile(); s.file == nil {
			return control.Segment{}
		}
	}
	if size := offset(rank + 1); size > s.size {
		if s.file.Truncate(size) != nil {
			return control.Segment{}
		}
		s.size = size
	}
	path := fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), s.file.Fd())
	target, err := os.Readlink(path)
	if err != nil {
		return control.Segment{}
	}
	return control.Segment{Path: path, Target: target, Offset: offset(rank)}
}

// Read returns the memory of a rank's record, or nil if the rank is in no task.
func (s *Segment) Read(rank int) []byte {
	data := make([]byte, Bytes)
	if _, err := s.file.ReadAt(data, offset(rank)); err != nil || Parse(data).Task == (Key{}) {
		return nil
	}
	return data
}
