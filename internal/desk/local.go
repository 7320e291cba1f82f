package desk

import (
	"fmt"
	"io"
	"sync"
	"time"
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
	err    error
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

// Close is Desk.Close, and also reports output that could not be written. It may
// be called again.
func (l *Local) Close() error {
	l.event(func() {
		if err := l.desk.Close(); err != nil {
			l.err = err
		}
		l.closed = true
	})
	return l.err
}

type localOffice struct{ *Local }

func (o localOffice) Reply(rank int, r Reply) { o.reply(rank, r) }

func (o localOffice) Warn(text string) { fmt.Fprintln(o.stderr, "ftrun:", text) }

func (o localOffice) Print(stderr bool, data []byte, written func()) {
	out := o.stdout
	if stderr {
		out = o.stderr
	}
	if _, err := out.Write(data); err != nil && o.err == nil {
		o.err = err
	}
	if written != nil {
		o.due = append(o.due, written)
	}
}

func (o localOffice) After(delay time.Duration, f func()) {
	time.AfterFunc(delay, func() { o.event(f) })
}

func (localOffice) Host(int) string { return "localhost" }
