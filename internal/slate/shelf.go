package slate

import (
	"fmt"
	"os"
)

// A Shelf holds the slates of one host's ranks, in a sparse file without a name,
// which ends with its last user. The zero Shelf is ready for use.
type Shelf struct {
	file *os.File
	size int64
}

func offset(rank int) int64 { return int64(rank) * int64(os.Getpagesize()) }

// Place gives a rank its slate, if the system can.
func (s *Shelf) Place(rank int) Place {
	if s.file == nil {
		if s.file = newFile(); s.file == nil {
			return Place{}
		}
	}
	if size := offset(rank + 1); size > s.size {
		if s.file.Truncate(size) != nil {
			return Place{}
		}
		s.size = size
	}
	path := fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), s.file.Fd())
	target, err := os.Readlink(path)
	if err != nil {
		return Place{}
	}
	return Place{path, target, offset(rank)}
}

// Read returns the memory of a rank's slate, or nil if the rank is in no task.
func (s *Shelf) Read(rank int) []byte {
	data := make([]byte, Bytes)
	if _, err := s.file.ReadAt(data, offset(rank)); err != nil || Parse(data).Task == (Key{}) {
		return nil
	}
	return data
}
