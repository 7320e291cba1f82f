package desk

import (
	"fmt"
	"io"
	"path/filepath"
	"sync"
)

// A Local is a desk in its ranks' own process: in a test, or in a program that was
// started without ftrun. It is safe for concurrent use.
type Local struct {
	mu             sync.Mutex
	desk           *Desk
	reply          func(rank int, r Reply)
	stdout, stderr io.Writer
	// due holds what is to run after the present event.
	due    []func()
	closed bool
}

// NewLocal returns a desk that passes its replies to reply, which must not call it back.
func NewLocal(size int, reply func(rank int, r Reply), stdout, stderr io.Writer) *Local {
	l := &Local{reply: reply, stdout: stdout, stderr: stderr}
	l.desk = New(size, localOffice{l})
	return l
}

func (l *Local) event(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.due = append(l.due, f); len(l.due) > 0 && !l.closed; l.due = l.due[1:] {
		l.due[0]()
	}
}

// Request is Desk.Request.
func (l *Local) Request(rank int, r Request) { l.event(func() { l.desk.Request(rank, r) }) }

// Crashed is Desk.Crashed.
func (l *Local) Crashed(d Death) { l.event(func() { l.desk.Crashed(d) }) }

// Close is Desk.Close. It may be called again. It cannot fail, since the ranks hear
// of whatever goes wrong with a map.
func (l *Local) Close() error {
	l.event(func() {
		l.desk.Close()
		l.closed = true
	})
	return nil
}

// A localOffice does everything at once, so a simulated job replays exactly.
type localOffice struct{ *Local }

func (o localOffice) Reply(rank int, r Reply) { o.reply(rank, r) }

func (o localOffice) Warn(text string) { fmt.Fprintln(o.stderr, "ftrun:", text) }

func (o localOffice) Print(stderr bool, block io.WriterTo) <-chan error {
	out := o.stdout
	if stderr {
		out = o.stderr
	}
	printed := make(chan error, 1)
	_, err := block.WriteTo(out)
	printed <- err
	return printed
}

func (o localOffice) Go(work func() error, done func(error)) {
	err := work()
	o.due = append(o.due, func() { done(err) })
}

func (localOffice) Host(int) string { return "localhost" }

func (localOffice) Near(int) bool { return true }

func (localOffice) Path(name string) string {
	if path, err := filepath.Abs(name); err == nil {
		return path
	}
	return name
}
