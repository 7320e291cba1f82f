// Package slate is a little memory that a rank shares with its agent. The agent
// outlives the rank, and so can tell what a dead one was doing.
package slate

import (
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Place says where a rank finds its slate. The zero Place means that it has none.
type Place struct {
	// Path is a link to the agent's file, and Target is how that link must read. In
	// another PID namespace the same path leads to someone else's.
	Path, Target string
	Offset       int64
}

// A Key tells apart the tasks of one job. The zero Key is no task.
type Key struct{ High, Low uint64 }

// A Slate says which task of the pool a rank is in. Writing a key costs nothing,
// but writing a name does, so only a task under suspicion gets one.
type Slate struct {
	Job  uint64
	Task Key
	// named is the task to which name belongs.
	named Key
	name  [MaxNameBytes]byte
}

// MaxNameBytes is how much of a name is kept.
const MaxNameBytes = 216

// Bytes is the size of a slate.
const Bytes = int(unsafe.Sizeof(Slate{}))

// SetName names the present task.
func (s *Slate) SetName(name string) {
	clear(s.name[copy(s.name[:], name):])
	s.named = s.Task
}

// Name returns the present task's name, if it has one.
func (s *Slate) Name() string {
	if s.named != s.Task {
		return ""
	}
	return strings.ToValidUTF8(strings.TrimRight(string(s.name[:]), "\x00"), "")
}

// Parse returns the slate whose memory is data.
func Parse(data []byte) *Slate {
	s := new(Slate)
	copy(unsafe.Slice((*byte)(unsafe.Pointer(s)), Bytes), data)
	return s
}

// Open returns the slate at a place, or one that nobody reads if that cannot be
// had. Call release once, after its last use.
func Open(place Place) (s *Slate, release func()) {
	memory := place.attach()
	if memory == nil {
		return new(Slate), func() {}
	}
	s = (*Slate)(unsafe.Pointer(unsafe.SliceData(memory)))
	return s, func() {
		*s = Slate{}
		_ = unix.Munmap(memory)
	}
}

func (p Place) attach() []byte {
	if target, err := os.Readlink(p.Path); err != nil || target != p.Target {
		return nil
	}
	file, err := os.OpenFile(p.Path, os.O_RDWR, 0)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	memory, _ := unix.Mmap(int(file.Fd()), p.Offset, Bytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return memory
}
