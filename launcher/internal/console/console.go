// Package console writes ftrun's standard output and error: the ranks' lines, which
// never mix, ftrun's own messages, and the status line. No call waits for a reader.
package console

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// Options say how to present the output of a job of Ranks ranks.
type Options struct {
	Ranks int
	// Tag puts the rank before each line.
	Tag bool
	// Dir, if set, gets two files for each rank, in place of the console.
	Dir string
	// Status allows a status line where standard error is a terminal.
	Status bool
	// Interactive says that someone may answer rank 0's prompts, so that they must be
	// shown even in a file or pipe.
	Interactive bool
	// Notify, if not nil, is called from some goroutine once Failed has an error.
	Notify func()
}

// A Console is for one goroutine, except for Write.
type Console struct {
	options Options
	// sinks holds one sink twice if both streams lead to the same place.
	sinks  [link.Streams]*sink
	failed chan error
	// mayOverwrite says that standard output may reach the terminal by another way, such
	// as tee, where the status line could not make room for it.
	mayOverwrite bool
}

// New returns a Console on two files. It creates the files of Options.Dir.
func New(stdout, stderr *os.File, options Options) (*Console, error) {
	c := &Console{options: options, failed: make(chan error, 1)}
	if err := c.createFiles(); err != nil {
		return nil, fmt.Errorf("--output-dir: %w", err)
	}
	errors := newSink(stderr, options, c.fail)
	c.sinks = [...]*sink{errors, errors}
	c.options.Status = options.Status && errors.terminal && os.Getenv("TERM") != "dumb"
	outInfo, outErr := stdout.Stat()
	errInfo, errErr := stderr.Stat()
	if outErr != nil || errErr != nil || !os.SameFile(outInfo, errInfo) {
		output := newSink(stdout, options, c.fail)
		output.unshared = options.Ranks == 1
		c.sinks[link.Stdout] = output
		c.mayOverwrite = output.terminal || outErr != nil || outInfo.Mode()&(os.ModeNamedPipe|os.ModeSocket) != 0
	}
	return c, nil
}

func (c *Console) fail(err error) {
	select {
	case c.failed <- err:
		if c.options.Notify != nil {
			go c.options.Notify()
		}
	default:
	}
}

// Failed delivers the error of a write that failed. Later output to that file is dropped.
func (c *Console) Failed() <-chan error { return c.failed }

// Output takes a piece of a rank's output, and calls consumed, from another
// goroutine, when there is room for more.
func (c *Console) Output(output link.Output, consumed func()) {
	if c.options.Dir != "" {
		c.sinks[link.Stdout].enqueue(func(*sink) {
			if err := c.appendToFile(output); err != nil {
				c.fail(err)
			}
		}, consumed)
		return
	}
	if output.Stream == link.Stdout {
		c.hideStatusBeforeStdout()
	}
	from := source{output.Rank, output.Stream}
	c.sinks[output.Stream].enqueue(func(s *sink) {
		if len(output.Data) == 0 {
			s.end(from)
		} else {
			s.add(from, output.Data)
		}
	}, consumed)
}

// Write puts whole lines of ftrun's own on standard error.
func (c *Console) Write(lines []byte) (int, error) {
	kept := bytes.Clone(lines)
	c.sinks[link.Stderr].enqueue(func(s *sink) { s.put(launcher, kept) }, nil)
	return len(lines), nil
}

// Result puts the job's result on standard output.
func (c *Console) Result(text string) {
	if text == "" {
		return
	}
	if !strings.HasSuffix(text, "\n") {
		text += "\n"
	}
	c.sinks[link.Stdout].enqueue(func(s *sink) { s.put(launcher, []byte(text)) }, nil)
}

// Restart says that the ranks so far are gone, and others will write under their numbers.
func (c *Console) Restart() {
	for _, s := range c.sinks {
		s.enqueue(func(s *sink) {
			if s.releaseAll(); s.open.rank >= 0 {
				s.open = formerRank
			}
		}, nil)
	}
}

// ShowsStatus reports whether Status has any effect.
func (c *Console) ShowsStatus() bool { return c.options.Status }

// Status replaces the status line. The empty string removes it.
func (c *Console) Status(line string) {
	if c.options.Status {
		c.sinks[link.Stderr].enqueue(func(s *sink) { s.status = line }, nil)
	}
}

// HideStatus removes the status line, and returns a channel that closes once it is gone.
func (c *Console) HideStatus() <-chan struct{} {
	hidden := make(chan struct{})
	if c.options.Status {
		c.sinks[link.Stderr].enqueue(func(s *sink) { s.status = "" }, func() { close(hidden) })
	} else {
		close(hidden)
	}
	return hidden
}

func (c *Console) hideStatusBeforeStdout() {
	if c.mayOverwrite && c.options.Status {
		hidden := c.HideStatus()
		c.options.Status = false
		c.sinks[link.Stdout].enqueue(func(*sink) { <-hidden }, nil)
	}
}

// Drain gives up the status line and the wait for unfinished lines. It returns a
// channel that closes when all that came before is written to the stream.
func (c *Console) Drain(stream link.Stream) <-chan struct{} {
	c.hideStatusBeforeStdout()
	c.Status("")
	c.options.Status = false
	drained := make(chan struct{})
	c.sinks[stream].enqueue((*sink).releaseAll, func() { close(drained) })
	return drained
}

func (c *Console) path(rank int, stream link.Stream) string {
	return filepath.Join(c.options.Dir, fmt.Sprintf("rank-%d.%s", rank, [...]string{"stdout", "stderr"}[stream]))
}

func (c *Console) createFiles() error {
	if c.options.Dir == "" {
		return nil
	}
	if err := os.MkdirAll(c.options.Dir, 0o777); err != nil {
		return err
	}
	return c.emptyFiles(0, c.options.Ranks)
}

// EmptyFiles creates those of Options.Dir for further ranks, from first up to end.
func (c *Console) EmptyFiles(first, end int) {
	c.sinks[link.Stdout].enqueue(func(*sink) {
		if err := c.emptyFiles(first, end); err != nil {
			c.fail(err)
		}
	}, nil)
}

func (c *Console) emptyFiles(first, end int) error {
	for rank := first; rank < end; rank++ {
		for stream := range link.Stream(link.Streams) {
			if err := os.WriteFile(c.path(rank, stream), nil, 0o666); err != nil {
				return err
			}
		}
	}
	return nil
}

// appendToFile keeps no file open, so that the number of ranks meets no limit here.
func (c *Console) appendToFile(output link.Output) error {
	file, err := os.OpenFile(c.path(output.Rank, output.Stream), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	_, err = file.Write(output.Data)
	return cmp.Or(err, file.Close())
}

// EraseStatus removes a status line at once, for a process that is about to exit.
func EraseStatus(stderr *os.File) {
	if rows, _ := Size(stderr); rows > 0 && !InBackground(stderr) && os.Getenv("TERM") != "dumb" {
		_, _ = stderr.WriteString(eraseLine)
	}
}

// HasTerminal reports whether this process has a controlling terminal, whose keys can signal it.
func HasTerminal() bool {
	terminal, err := os.OpenFile("/dev/tty", os.O_RDONLY|unix.O_NONBLOCK, 0)
	_ = terminal.Close()
	return err == nil
}

// InBackground reports whether file is this process's terminal, and belongs to
// another job for now.
func InBackground(file *os.File) bool {
	group, err := unix.IoctlGetInt(int(file.Fd()), unix.TIOCGPGRP)
	return err == nil && group != unix.Getpgrp()
}

// Size returns the size of a terminal, and zeros for any other file.
func Size(file *os.File) (rows, columns uint16) {
	size, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ)
	if err != nil {
		return 0, 0
	}
	return cmp.Or(size.Row, 24), cmp.Or(size.Col, usualColumns)
}

const usualColumns = 80

func columns(terminal *os.File) int {
	_, width := Size(terminal)
	return int(cmp.Or(width, usualColumns))
}
