package simdisk

import (
	"io/fs"
	"os"
	"path"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
)

// Faults says how one process's calls go wrong.
type Faults struct {
	// ReadErrors is the chance that a call which changes nothing fails. Such errors
	// pass: a process has at most five.
	ReadErrors float64
	// Unreadable makes every read of a file whose path contains it fail.
	Unreadable string
	// WriteErrors is the chance that a write or a sync fails, a write after a part.
	WriteErrors float64
	// NotFound is the chance that another process's new file is not found. That lasts until
	// its directory is listed, or for a second.
	NotFound float64
	// NoLocks, if not zero, is the error of every Flock.
	NoLocks syscall.Errno
	// LockLinger is how long locks outlast the process.
	LockLinger time.Duration
	// Latency is the longest that a write or a sync takes.
	Latency time.Duration
}

// A Mount is the Disk as one process sees it.
type Mount struct {
	Faults
	// Rank is negative for the launcher.
	Rank int
	// Injected counts the faults that have happened, by kind.
	Injected map[string]int

	disk *Disk
	turn func() (alive bool)
	// diedAt is the time since the job began at which the process died, or negative.
	diedAt time.Duration
	// seen holds the files that the process knows of, and hidden until when it cannot find others.
	seen   map[*Inode]bool
	hidden map[*Inode]time.Time
}

// epoch is when every simulated job begins.
var epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// Mount returns a process's view. Each call begins with turn, and does nothing once that
// says that the process is dead.
func (d *Disk) Mount(rank int, faults Faults, turn func() (alive bool)) *Mount {
	return &Mount{
		Faults: faults, Rank: rank, Injected: map[string]int{}, disk: d, turn: turn, diedAt: -1,
		seen: map[*Inode]bool{}, hidden: map[*Inode]time.Time{},
	}
}

// Die begins the end of the process's locks.
func (m *Mount) Die() { m.diedAt = time.Since(epoch) }

func (m *Mount) chance(kind string, p float64) bool {
	if p == 0 || m.disk.random.Float64() >= p {
		return false
	}
	m.Injected[kind]++
	return true
}

// ReadErrors are those of a soft NFS mount whose server is away.
var ReadErrors = []syscall.Errno{syscall.EIO, syscall.ESTALE, syscall.ETIMEDOUT}

// errDead is not one that passes, so that a dead process does not go on trying.
const errDead = syscall.EACCES

// beginRead begins a call that changes nothing.
func (m *Mount) beginRead() error {
	const kind, most = "a passing read error", 5
	switch {
	case !m.turn():
		return errDead
	case m.Injected[kind] < most && m.chance(kind, m.ReadErrors):
		return ReadErrors[m.disk.random.IntN(len(ReadErrors))]
	}
	return nil
}

func (m *Mount) beginChange() error {
	if !m.turn() {
		return errDead
	}
	return nil
}

// beginSlow begins a write or a sync.
func (m *Mount) beginSlow() error {
	err := m.beginChange()
	if err == nil && m.Latency > 0 {
		time.Sleep(time.Duration(m.disk.random.Int64N(int64(m.Latency))))
		err = m.beginChange()
	}
	return err
}

func failed(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// parent returns the directory in which a name is or would be.
func (m *Mount) parent(name string) (*Inode, error) {
	switch dir := m.disk.Find(path.Dir(name)); {
	case dir == nil:
		return nil, syscall.ENOENT
	case dir.entries == nil:
		return nil, syscall.ENOTDIR
	default:
		return dir, nil
	}
}

// lookUp goes by the process's cache of names.
func (m *Mount) lookUp(name string) (*Inode, error) {
	if _, err := m.parent(name); err != nil {
		return nil, err
	}
	n := m.disk.Find(name)
	if n != nil && n.entries == nil && !n.Old && !m.seen[n] && m.chance("a cached not-found", m.NotFound) {
		m.hidden[n] = time.Now().Add(time.Second)
	}
	if m.seen[n] = true; n == nil || time.Now().Before(m.hidden[n]) {
		return nil, syscall.ENOENT
	}
	return n, nil
}

// OpenFile and the methods after it are those of fsys.FS.
func (m *Mount) OpenFile(name string, flag int) (fsys.File, error) {
	n, err := m.open(name, flag)
	if err != nil {
		return nil, failed("open", name, err)
	}
	f := &file{mount: m, inode: n, name: name, flag: flag}
	if flag&os.O_TRUNC != 0 {
		f.truncate(0)
	}
	return f, nil
}

func (m *Mount) open(name string, flag int) (*Inode, error) {
	if flag&os.O_CREATE == 0 {
		if err := m.beginRead(); err != nil {
			return nil, err
		}
		return m.lookUp(name)
	}
	if err := m.beginChange(); err != nil {
		return nil, err
	}
	dir, err := m.parent(name)
	n := m.disk.Find(name)
	switch {
	case err != nil:
		return nil, err
	case n == nil:
		n = newInode(false)
		dir.set(map[string]*Inode{path.Base(name): n})
	case flag&os.O_EXCL != 0:
		return nil, syscall.EEXIST
	case n.entries != nil:
		return nil, syscall.EISDIR
	}
	m.seen[n] = true
	delete(m.hidden, n)
	return n, nil
}

// Stat is that of fsys.FS.
func (m *Mount) Stat(name string) (fs.FileInfo, error) {
	n, err := m.open(name, os.O_RDONLY)
	if err != nil {
		return nil, failed("stat", name, err)
	}
	return infoOf(name, n), nil
}

// ReadDir is that of fsys.FS.
func (m *Mount) ReadDir(name string) ([]string, error) {
	n, err := m.open(name, os.O_RDONLY)
	if err == nil && n.entries == nil {
		err = syscall.ENOTDIR
	}
	if err != nil {
		return nil, failed("readdir", name, err)
	}
	for _, entry := range n.entries {
		m.seen[entry] = true
		delete(m.hidden, entry)
	}
	return m.disk.Names(name), nil
}

// Mkdir is that of fsys.FS.
func (m *Mount) Mkdir(name string) error {
	err := m.beginChange()
	if err != nil {
		return failed("mkdir", name, err)
	}
	dir, err := m.parent(name)
	if err == nil && m.disk.Find(name) != nil {
		err = syscall.EEXIST
	}
	if err == nil {
		dir.set(map[string]*Inode{path.Base(name): newInode(true)})
	}
	return failed("mkdir", name, err)
}

// Rename is that of fsys.FS, within one directory.
func (m *Mount) Rename(from, to string) error {
	if err := m.beginChange(); err != nil {
		return failed("rename", from, err)
	}
	n, replaced := m.disk.Find(from), m.disk.Find(to)
	switch {
	case path.Dir(from) != path.Dir(to):
		return failed("rename", from, syscall.EXDEV)
	case n == nil:
		return failed("rename", from, syscall.ENOENT)
	case replaced != nil && len(replaced.entries) > 0:
		return failed("rename", from, syscall.ENOTEMPTY)
	case replaced != nil:
		m.disk.announce(Removed, to, replaced)
	}
	m.disk.announce(Renamed, from, n)
	m.disk.Find(path.Dir(from)).set(map[string]*Inode{path.Base(from): nil, path.Base(to): n})
	return nil
}

// Remove is that of fsys.FS.
func (m *Mount) Remove(name string) error {
	if err := m.beginChange(); err != nil {
		return failed("remove", name, err)
	}
	n := m.disk.Find(name)
	switch {
	case n == nil:
		return failed("remove", name, syscall.ENOENT)
	case len(n.entries) > 0:
		return failed("remove", name, syscall.ENOTEMPTY)
	}
	m.disk.announce(Removed, name, n)
	m.disk.Find(path.Dir(name)).set(map[string]*Inode{path.Base(name): nil})
	return nil
}

// SyncDir is that of fsys.FS.
func (m *Mount) SyncDir(name string) error {
	if err := m.beginSlow(); err != nil {
		return failed("sync", name, err)
	}
	n := m.disk.Find(name)
	if n == nil {
		return failed("sync", name, syscall.ENOENT)
	}
	n.sync()
	return nil
}

// EvalSymlinks is that of fsys.FS.
func (m *Mount) EvalSymlinks(name string) (string, error) {
	_, err := m.open(name, os.O_RDONLY)
	return path.Clean(name), failed("lstat", name, err)
}

func (m *Mount) unreadable(name string) bool {
	return m.Unreadable != "" && strings.Contains(name, m.Unreadable) && m.chance("a lasting read error", 1)
}

func (d *Disk) announce(change Change, name string, n *Inode) {
	if d.BeforeChange != nil && n.entries == nil {
		d.BeforeChange(change, name, n)
	}
}
