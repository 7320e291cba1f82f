package agent

import (
	"bytes"
	"os"
	"regexp"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// statusRuntime is what the Go runtime exits with, after a panic and after
	// SIGSEGV, SIGQUIT and their like from another process.
	statusRuntime = 2
	// crashOutputAge keeps what some child printed long ago from explaining a rank's end.
	crashOutputAge = 5 * time.Second
	// headingBytes covers the two lines that the runtime begins with.
	headingBytes = 160
)

var heading = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`(?m)^panic: |^fatal error: |(SIG[A-Z]+): [^\n]*\nPC=0x[0-9a-f]+ m=\d+ sigcode=(\d+)\s`)
})

// sentByKill holds the codes of kill and sigqueue, and of kill on macOS. A fault has
// another, and so has the C library's abort.
var sentByKill = []string{"0", "18446744073709551615", "65537"}

// crashOutput finds out from a rank's standard error why the Go runtime ended it.
type crashOutput struct {
	// copied is the program's crash output, if a wrapper has redirected standard error.
	copied *drainable

	mu   sync.Mutex
	tail []byte
	// signal was sent by another process. If it is zero, the program had a bug.
	signal syscall.Signal
	at     time.Time
}

func (c *crashOutput) copyFrom(file *os.File) {
	c.close()
	c.copied = newDrainable(file)
	c.copied.cutShort()
}

func (c *crashOutput) close() {
	if c.copied != nil {
		_ = c.copied.file.Close()
	}
}

// scan takes the next piece of the stream.
func (c *crashOutput) scan(data []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	seen, text := len(c.tail), append(c.tail, data...) //nolint:gocritic // The tail is replaced below.
	c.tail = bytes.Clone(text[max(0, len(text)-headingBytes):])
	if !slices.ContainsFunc([]string{"sigcode=", "panic: ", "fatal error: "}, func(part string) bool { return bytes.Contains(text, []byte(part)) }) {
		return
	}
	for _, match := range heading().FindAllSubmatchIndex(text, -1) {
		if match[1] <= seen {
			continue
		}
		var signal syscall.Signal
		if match[2] >= 0 && slices.Contains(sentByKill, string(text[match[4]:match[5]])) {
			signal = unix.SignalNum(string(text[match[2]:match[3]]))
		}
		// Under GOTRACEBACK=crash, a dying runtime sends itself SIGQUIT.
		if signal != syscall.SIGQUIT || time.Since(c.at) > crashOutputAge {
			c.signal, c.at = signal, time.Now()
		}
	}
}

// verdict returns the signal that ended the program, or zero for a bug.
func (c *crashOutput) verdict() (signal syscall.Signal, found bool) {
	if c.copied != nil {
		var start [4 * headingBytes]byte
		n, _ := c.copied.Read(start[:])
		c.scan(start[:n])
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.signal, time.Since(c.at) <= crashOutputAge
}
