// Package simdisk is a file system in memory for simulated jobs. It outlasts them, and
// fails as shared file systems do: calls return errors, the space runs out, a host
// caches "not found", locks linger or are refused, and a loss of power keeps only what
// was synced, with any part of the rest.
//
// A Disk is not safe for concurrent use. Its mounts take turns in the simulator.
package simdisk

import (
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"time"
)

// A Disk holds the files. Its paths are absolute, and it has no links.
type Disk struct {
	random *rand.Rand
	root   *Inode
	// Capacity, if not zero, bounds the bytes in the files that have names.
	Capacity int
	// BeforeChange, if not nil, is told of each existing file that a mount is about to
	// remove, rename, replace or write to, and of where it is.
	BeforeChange func(change Change, path string, file *Inode)
}

// A Change is what happens to a file.
type Change string

// The changes. A write at the end of a file is an append.
const (
	Removed     Change = "removed"
	Renamed     Change = "renamed"
	Overwritten Change = "overwritten"
	Appended    Change = "appended to"
)

// An Inode is a file or a directory.
type Inode struct {
	// Data is a file's content, and synced what a loss of power is sure to leave.
	Data, synced []byte
	// Old marks a file from long before the job, which no host has cached as not found.
	Old bool
	// dirtySince is when Data first came to differ from synced, or zero.
	dirtySince time.Time
	locks      []*lock

	// entries is nil for a file. versions holds a directory's entries as they were last
	// synced, and after each change since.
	entries  map[string]*Inode
	versions []map[string]*Inode
}

// New returns an empty disk.
func New(seed uint64) *Disk {
	return &Disk{random: rand.New(rand.NewPCG(seed, 0x6469736b)), root: newInode(true)}
}

func newInode(directory bool) *Inode {
	n := &Inode{}
	if directory {
		n.entries = map[string]*Inode{}
		n.sync()
	}
	return n
}

func (n *Inode) sync() {
	if n.entries != nil {
		n.versions = []map[string]*Inode{maps.Clone(n.entries)}
	} else {
		n.synced, n.dirtySince = slices.Clone(n.Data), time.Time{}
	}
}

// set changes a directory's entries in one step. A nil Inode removes its name.
func (n *Inode) set(changes map[string]*Inode) {
	maps.Copy(n.entries, changes)
	maps.DeleteFunc(n.entries, func(_ string, entry *Inode) bool { return entry == nil })
	n.versions = append(n.versions, maps.Clone(n.entries))
}

// DirtySince returns when a file was first changed after its last sync, or zero.
func (n *Inode) DirtySince() time.Time { return n.dirtySince }

// Find returns what has a path, or nil.
func (d *Disk) Find(name string) *Inode {
	n := d.root
	for part := range strings.SplitSeq(path.Clean(name), "/") {
		if n != nil && part != "" {
			n = n.entries[part]
		}
	}
	return n
}

// Durable reports whether a file would outlast any loss of power, at that path and whole.
func (d *Disk) Durable(name string) bool {
	n := d.root
	for part := range strings.SplitSeq(path.Clean(name)[1:], "/") {
		next := n.entries[part]
		if next == nil || slices.ContainsFunc(n.versions, func(v map[string]*Inode) bool { return v[part] != next }) {
			return false
		}
		n = next
	}
	return n.dirtySince.IsZero()
}

// Names returns the names in a directory, in order.
func (d *Disk) Names(dir string) []string {
	if n := d.Find(dir); n != nil {
		return slices.Sorted(maps.Keys(n.entries))
	}
	return nil
}

// Walk calls visit for each file and directory below dir, in order.
func (d *Disk) Walk(dir string, visit func(path string, n *Inode)) {
	var walk func(string, *Inode)
	walk = func(at string, n *Inode) {
		for _, name := range slices.Sorted(maps.Keys(n.entries)) {
			visit(path.Join(at, name), n.entries[name])
			walk(path.Join(at, name), n.entries[name])
		}
	}
	if n := d.Find(dir); n != nil {
		walk(dir, n)
	}
}

// Used returns the bytes in all files that have names.
func (d *Disk) Used() int { return d.root.size() }

func (n *Inode) size() int {
	total := len(n.Data)
	for _, entry := range n.entries {
		total += entry.size()
	}
	return total
}

// Put makes a synced file and the directories above it, as a user does between jobs.
func (d *Disk) Put(name string, data []byte) *Inode {
	file := newInode(false)
	file.Data = slices.Clone(data)
	file.sync()
	dir := d.MakeDir(path.Dir(name))
	dir.entries[path.Base(name)] = file
	dir.sync()
	return file
}

// MakeDir is Put for a directory, which may exist.
func (d *Disk) MakeDir(name string) *Inode {
	if n := d.Find(name); n != nil {
		return n
	}
	parent, n := d.MakeDir(path.Dir(name)), newInode(true)
	parent.entries[path.Base(name)] = n
	parent.sync()
	return n
}

// Delete removes a name for good, as a user does.
func (d *Disk) Delete(name string) {
	if dir := d.Find(path.Dir(name)); dir != nil {
		delete(dir.entries, path.Base(name))
		dir.sync()
	}
}

// Restart comes between two jobs. Without a loss of power, all that was written has time
// to reach the disk. With one, each directory goes back to some state since its last sync,
// and what was written to each file since is lost, torn, or zeros. The locks of the last
// job's processes end, but those of its ranks only once the next job has run for lease.
func (d *Disk) Restart(powerLost bool, lease time.Duration) {
	var settle func(*Inode)
	settle = func(n *Inode) {
		switch {
		case !powerLost:
		case n.entries != nil:
			n.entries = n.versions[d.random.IntN(len(n.versions))]
		case !n.dirtySince.IsZero():
			n.Data = d.tear(n.synced, n.Data)
		}
		n.sync()
		n.locks = slices.DeleteFunc(n.locks, func(l *lock) bool { return lease == 0 || l.mount.Rank < 0 || l.mount.diedAt >= 0 })
		for _, l := range n.locks {
			l.mount = &Mount{diedAt: 0, Faults: Faults{LockLinger: lease}}
		}
		for _, name := range slices.Sorted(maps.Keys(n.entries)) {
			settle(n.entries[name])
		}
	}
	settle(d.root)
}

// tear returns what is left of a file whose new content was on its way to the disk.
func (d *Disk) tear(old, written []byte) []byte {
	same := 0
	for same < min(len(old), len(written)) && old[same] == written[same] {
		same++
	}
	if same < len(old) && d.random.IntN(2) == 0 {
		return old
	}
	cut := same + d.random.IntN(len(written)-same+1)
	switch torn := slices.Clone(written); {
	case same < len(old):
		// A short write over old bytes lies within one sector.
		return torn
	case d.random.IntN(3) == 0:
		// The new length reached the disk before the data.
		clear(torn[cut:])
		return torn
	default:
		return torn[:cut]
	}
}
