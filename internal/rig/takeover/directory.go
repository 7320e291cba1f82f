package takeover

import (
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/jobdir"
)

// A directory is the file server. What has reached it is safe.
type directory struct {
	// names is in the order of their making, since some are random.
	names []string
	files map[string]*inode
}

type inode struct {
	name string
	data []byte
	// cached holds the writes that are only on their hosts, oldest first.
	cached []write
}

type write struct {
	host   *host
	offset int
	data   []byte
}

func (w write) applyTo(data []byte) []byte {
	data = append(data, make([]byte, max(0, w.offset+len(w.data)-len(data)))...)
	copy(data[w.offset:], w.data)
	return data
}

func (d *directory) add(name string, n *inode) {
	if d.files[name] == nil {
		d.names = append(d.names, name)
	}
	d.files[name] = n
}

func isJournal(name string) bool { return strings.HasPrefix(name, "journal-") }

// flush sends a host's writes to the server.
func (n *inode) flush(h *host) {
	n.cached = slices.DeleteFunc(n.cached, func(w write) bool {
		if w.host == h {
			n.data = w.applyTo(n.data)
			h.oracle.written(n.name, w.data)
		}
		return w.host == h
	})
}

// leak sends any parts of a journal's writes, as a kernel does in the background.
func (n *inode) leak(in *world) {
	for _, w := range n.cached {
		switch cut := in.random.IntN(len(w.data) + 1); in.random.IntN(4) {
		case 0:
			continue
		case 1:
			w.data = w.data[:cut]
			in.reach(tornTail)
		case 2:
			w.offset, w.data = w.offset+cut, w.data[cut:]
		}
		if w.offset > len(n.data) {
			in.reach(holeInJournal)
		}
		n.data = w.applyTo(n.data)
	}
}

// A mount is the directory as one host sees it, with no more than close-to-open consistency.
type mount struct {
	host *host
	// Until these times its calls are slow, hang, or fail, and those that write a journal fail.
	slowUntil, hangsUntil, failsUntil, fullUntil time.Duration
	// flakyUntil is like failsUntil, for some calls only.
	flakyUntil time.Duration
	// unreachableSince is when the present time of hanging or failing began.
	unreachableSince time.Duration
}

func (m *mount) reachableAt() time.Duration { return max(m.hangsUntil, m.failsUntil) }

// call waits for the server, and returns the error of a call that does not reach it.
func (m *mount) call() error {
	w := m.host.world
	var delay time.Duration
	switch {
	case w.threads.stopping:
		return syscall.ECANCELED
	case w.now < m.slowUntil:
		delay = w.upTo(w.lease / 3)
	case w.stormy() && w.chance(w.hiccups):
		delay = w.upTo(3 * w.lease)
		w.log("%s: a call to the directory takes %v", m.host.name, delay)
	case w.chance(0.25):
		delay = w.upTo(w.latency)
	}
	for until := max(w.now+delay, m.hangsUntil); w.now < until; until = m.hangsUntil {
		if !w.sleepUntil(until) {
			return syscall.ECANCELED
		}
	}
	if w.now < m.failsUntil || w.now < m.flakyUntil && w.chance(0.2) {
		return syscall.EIO
	}
	return nil
}

func (m *mount) List() ([]string, error) {
	if err := m.call(); err != nil {
		return nil, err
	}
	return slices.Clone(m.host.directory.names), nil
}

func (m *mount) Open(name string, flag int) (jobdir.File, error) {
	w := m.host.world
	if isJournal(name) && flag == os.O_RDONLY && w.stormy() && w.chance(w.lateReads) && !w.sleepUntil(w.now+w.upTo(3*w.lease)) {
		return nil, syscall.ECANCELED
	}
	if err := m.call(); err != nil {
		return nil, err
	}
	n := w.directory.files[name]
	switch {
	case n == nil && flag&os.O_CREATE == 0:
		return nil, fs.ErrNotExist
	case n == nil:
		n = &inode{name: name}
		w.directory.add(name, n)
	case flag&os.O_EXCL != 0:
		return nil, fs.ErrExist
	case isJournal(name) && w.chance(w.leaks):
		n.leak(w)
	}
	f := &file{mount: m, inode: n, writes: flag&os.O_WRONLY != 0}
	if !f.writes {
		f.seen = slices.Clone(n.data)
		for _, own := range n.cached {
			if own.host == m.host {
				f.seen = own.applyTo(f.seen)
			}
		}
	}
	return f, nil
}

func (m *mount) Link(from, to string) error {
	w := m.host.world
	if !w.threads.stopping && w.stormy() && to != "epoch-1" && w.chance(w.lateLinks) && !w.hold(w.now+w.upTo(4*w.lease)) {
		return syscall.ECANCELED
	}
	if err := m.call(); err != nil {
		return err
	}
	if w.directory.files[to] != nil {
		w.reach(doubleClaim)
		return fs.ErrExist
	}
	w.directory.add(to, w.directory.files[from])
	w.log("%s: makes %s", m.host.name, to)
	if w.claimed(m.host); w.stormy() && w.chance(w.lyingLinks) {
		w.reach(lyingLink)
		return oneOf[error](w.random, fs.ErrExist, syscall.EIO)
	}
	return nil
}

func (m *mount) Rename(from, to string) error {
	if err := m.call(); err != nil {
		return err
	}
	m.host.directory.add(to, m.host.directory.files[from])
	m.host.directory.remove(from)
	return nil
}

func (m *mount) Remove(name string) error {
	err := m.call()
	if err == nil {
		m.host.directory.remove(name)
	}
	return err
}

func (d *directory) remove(name string) {
	delete(d.files, name)
	d.names = slices.DeleteFunc(d.names, func(other string) bool { return other == name })
}

// losePower drops what has not reached the server.
func (m *mount) losePower() {
	for _, name := range m.host.directory.names {
		n := m.host.directory.files[name]
		if isJournal(name) && len(n.cached) > 0 && n.cached[0].host == m.host {
			m.host.reach(unsyncedLost)
			n.leak(m.host.world)
		}
		n.cached = slices.DeleteFunc(n.cached, func(w write) bool { return w.host == m.host })
	}
}

// writeBack closes the files of a process that has died.
func (m *mount) writeBack() {
	h := m.host
	h.schedule(max(h.now, m.reachableAt())+h.upTo(h.latency), nil, func() {
		for _, name := range h.directory.names {
			h.directory.files[name].flush(h)
		}
	})
}

// A file that is read shows what it held when it was opened.
type file struct {
	mount  *mount
	inode  *inode
	writes bool
	seen   []byte
}

func (f *file) ReadAt(into []byte, offset int64) (int, error) {
	if isJournal(f.inode.name) {
		if err := f.mount.call(); err != nil {
			return 0, err
		}
	}
	if n := copy(into, f.seen[min(int(offset), len(f.seen)):]); n < len(into) {
		return n, io.EOF
	}
	return len(into), nil
}

func (f *file) WriteAt(data []byte, offset int64) (n int, err error) {
	h := f.mount.host
	if h.threads.stopping {
		return 0, syscall.ECANCELED
	}
	if isJournal(f.inode.name) && h.now < f.mount.fullUntil {
		data, err = data[:h.random.IntN(len(data))], syscall.ENOSPC
	}
	f.inode.cached = append(f.inode.cached, write{h, int(offset), slices.Clone(data)})
	return len(data), err
}

func (f *file) Sync() error {
	err := f.mount.call()
	if err == nil {
		f.inode.flush(f.mount.host)
	}
	return err
}

func (f *file) Close() error {
	if f.writes {
		return f.Sync()
	}
	return nil
}
