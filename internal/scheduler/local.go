package scheduler

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/printable"
)

// A Local is a scheduler in its ranks' own process: in a test, or in a program that was
// started without ftrun. It is safe for concurrent use.
type Local struct {
	mu        sync.Mutex
	scheduler *Scheduler
	config    LocalConfig
	// due holds what is to run after the present event.
	due    []func()
	closed bool
}

// A LocalConfig is what a Local works with. Its functions must not call the Local back.
type LocalConfig struct {
	// Hosts holds the name of each rank's host.
	Hosts          []string
	Send           func(rank int, message []byte)
	Stdout, Stderr io.Writer
	// Disk holds the logs. It is called by whoever calls the Local, or runs its timers.
	Disk fsys.FS
	// After runs f once the delay has passed. Nil means time.AfterFunc. The scheduler
	// waits in no other way, so a simulation that gives this orders all that it does.
	After func(delay time.Duration, f func())
}

// NewLocal returns the scheduler of one job.
func NewLocal(config LocalConfig) *Local {
	if config.After == nil {
		config.After = func(delay time.Duration, f func()) { time.AfterFunc(delay, f) }
	}
	l := &Local{config: config}
	var hosts []Host
	for _, name := range config.Hosts {
		hosts = append(hosts, Host{Name: name, Near: true})
	}
	l.scheduler = New(Config{Hosts: hosts, Disk: config.Disk, Outputs: config.outputs}, localEffects{l})
	return l
}

// NewAlone returns the scheduler of a program that was started without ftrun. Its one rank
// calls [Local.Request], and gets the replies through hear, so nothing is encoded.
func NewAlone(hear func(Reply)) *Local {
	l := NewLocal(LocalConfig{Hosts: []string{"localhost"}, Stdout: os.Stdout, Stderr: os.Stderr, Disk: fsys.OS})
	l.scheduler.reply = func(_ int, r Reply) { hear(r) }
	return l
}

func (l *Local) event(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.due = append(l.due, f); len(l.due) > 0 && !l.closed; l.due = l.due[1:] {
		l.due[0]()
	}
}

// Receive is Scheduler.Receive.
func (l *Local) Receive(rank int, message []byte) (err error) {
	l.event(func() { err = l.scheduler.Receive(rank, message) })
	return err
}

// Request is Receive for a message that is not encoded.
func (l *Local) Request(rank int, r Request) { l.event(func() { l.scheduler.request(rank, r) }) }

// Crashed is Scheduler.Crashed.
func (l *Local) Crashed(d Death) { l.event(func() { l.scheduler.Crashed(d) }) }

// Close is Scheduler.Close. It may be called again. It cannot fail, since the ranks hear
// of whatever goes wrong with a map.
func (l *Local) Close() error {
	l.event(func() {
		_, report := l.scheduler.Close()
		report()
		l.closed = true
	})
	return nil
}

// localEffects does everything at once, so a simulated job replays exactly.
type localEffects struct{ *Local }

func (l localEffects) Send(rank int, message []byte) { l.config.Send(rank, message) }

func (l localEffects) Warn(text string) {
	fmt.Fprintln(l.config.Stderr, "ftrun:", printable.Text(text))
}

func (l localEffects) Print(stderr bool, block io.WriterTo) <-chan error {
	out := l.config.Stdout
	if stderr {
		out = l.config.Stderr
	}
	printed := make(chan error, 1)
	_, err := block.WriteTo(out)
	printed <- err
	return printed
}

func (l localEffects) Go(work func() error, done func(error)) {
	err := work()
	l.due = append(l.due, func() { done(err) })
}

func (l localEffects) After(delay time.Duration, f func()) {
	l.config.After(delay, func() { l.event(f) })
}

func (c LocalConfig) outputs(string) (outputs []Output) {
	if file, ok := c.Stdout.(*os.File); ok {
		outputs = append(outputs, Output{"standard output", file.Name()})
	}
	if file, ok := c.Stderr.(*os.File); ok {
		outputs = append(outputs, Output{"standard error", file.Name()})
	}
	return outputs
}
