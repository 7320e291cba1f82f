// Package taskrecord keeps each rank's current-task record in memory that the rank
// shares with its agent. The agent outlives the rank, and so can tell which task a dead
// one was running.
package taskrecord

import (
	"os"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/control"
)

// A Key tells apart the tasks of one job. The zero Key is no task.
type Key struct{ High, Low uint64 }

// A Record says which task of the pool a rank is in. Writing a key costs nothing,
// but writing a name does, so only a task under suspicion gets one.
type Record struct {
	// Job tells the calls of the pool apart. The launcher takes two records with the same
	// Job and Task for one task, so calls in different teams need different numbers.
	Job  uint64
	Task Key
	// named is the task to which name belongs.
	named Key
	name  [MaxNameBytes]byte
}

// MaxNameBytes is how much of a name is kept.
const MaxNameBytes = 216

// Bytes is the size of a record.
const Bytes = int(unsafe.Sizeof(Record{}))

// SetName names the present task.
func (r *Record) SetName(name string) {
	clear(r.name[copy(r.name[:], name):])
	r.named = r.Task
}

// Name returns the present task's name, if it has one.
func (r *Record) Name() string {
	if r.named != r.Task {
		return ""
	}
	return strings.ToValidUTF8(strings.TrimRight(string(r.name[:]), "\x00"), "")
}

// Parse returns the record whose memory is data.
func Parse(data []byte) *Record {
	r := new(Record)
	copy(unsafe.Slice((*byte)(unsafe.Pointer(r)), Bytes), data)
	return r
}

// Open returns the record at a place, or one that nobody reads if that cannot be
// had. Call release once, after its last use.
func Open(place control.Segment) (r *Record, release func()) {
	memory := attach(place)
	if memory == nil {
		return new(Record), func() {}
	}
	r = (*Record)(unsafe.Pointer(unsafe.SliceData(memory)))
	return r, func() {
		*r = Record{}
		_ = unix.Munmap(memory)
	}
}

func attach(p control.Segment) []byte {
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
