package remote

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// KillDelay is how long a command gets to end before it is killed.
const KillDelay = 2 * time.Second

// A Session is a running command that leads to an agent.
type Session struct {
	Stdin *os.File
	// Stdout starts after the agent's greeting.
	Stdout io.Reader
	// Ended closes when the command has ended. Err then says how.
	Ended chan struct{}
	Err   error
	// Heard closes after Ended, once all that the command wrote has been read.
	Heard chan struct{}

	command *exec.Cmd
	stop    syscall.Signal
	output  *outputPipe
	greeted atomic.Bool
	// stderrWriter is a way into the command's standard error, for endOfLogin.
	stderrWriter *os.File
	// noise is what came on standard output before the greeting.
	stderr, noise Tail
}

// prepare returns a new command, and its callback if it needs one.
func (p plan) prepare(fallback bool) (call *callback, command *exec.Cmd, err error) {
	if !p.callsBack {
		command, err = p.command(fallback)
		return nil, command, err
	}
	if call, err = newCallback(); err != nil {
		return nil, nil, fmt.Errorf("preparing for the agent to call back: %w", err)
	}
	if command, err = p.command(fallback, call.path); err != nil {
		call.withdraw()
		return nil, nil, err
	}
	return call, command, nil
}

func startSession(p plan, fallback bool, say func(Line)) (*Session, error) {
	call, command, err := p.prepare(fallback)
	if err != nil {
		return nil, err
	}
	command.SysProcAttr = p.attributes
	var reads, writes [3]*os.File
	for i := 0; i < len(reads) && err == nil; i++ {
		reads[i], writes[i], err = os.Pipe()
	}
	command.Stdin, command.Stdout, command.Stderr = reads[0], writes[1], writes[2]
	if call != nil {
		command.Stdin, command.Stdout = nil, writes[2]
		go call.serve(reads[0], writes[1])
	} else {
		defer func() { _, _ = reads[0].Close(), writes[1].Close() }()
	}
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		call.withdraw()
		_, _, _, _ = writes[0].Close(), writes[2].Close(), reads[1].Close(), reads[2].Close()
		return nil, err
	}
	stdout, stderr := newOutputPipe(reads[1]), newOutputPipe(reads[2])
	s := &Session{Stdin: writes[0], Ended: make(chan struct{}), Heard: make(chan struct{}), command: command, stop: p.stop, output: stdout, stderrWriter: writes[2]}
	go func() {
		s.relay(bufio.NewReader(io.TeeReader(stderr, &s.stderr)), say)
		stderr.close()
	}()
	go func() {
		s.Err = command.Wait()
		_ = s.stderrWriter.Close()
		call.withdraw()
		close(s.Ended)
		stdout.commandEnded()
		stderr.commandEnded()
		<-stdout.heard
		<-stderr.heard
		close(s.Heard)
	}()
	return s, nil
}

// endOfLogin is a blank line that joins the command's standard error when the agent has
// greeted. It parts a banner from later complaints, however late those are read.
const endOfLogin = "\v\f\v\n"

// relay passes on the lines of a command's standard error.
func (s *Session) relay(stderr *bufio.Reader, say func(Line)) {
	for loggedIn := false; ; {
		line, err := stderr.ReadSlice('\n')
		if text := strings.TrimSpace(string(line)); text != "" {
			say(Line{Text: text, Complaint: loggedIn})
		}
		loggedIn = loggedIn || bytes.HasSuffix(line, []byte(endOfLogin))
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return
		}
	}
}

func (s *Session) awaitGreeting() error {
	buffered := bufio.NewReader(io.TeeReader(s.output, &s.noise))
	if err := skipGreeting(buffered); err != nil {
		return err
	}
	s.greeted.Store(true)
	_, _ = s.stderrWriter.WriteString(endOfLogin)
	ahead, _ := buffered.Peek(buffered.Buffered())
	s.Stdout = io.MultiReader(bytes.NewReader(ahead), s.output)
	return nil
}

// printed ends a sentence about a login that hangs.
func (s *Session) printed() string {
	if said := oneLine(s.stderr.String() + "\n" + s.noise.String()); said != "" {
		return fmt.Sprintf("; its login printed %q", said)
	}
	return "; its login printed nothing"
}

// Status returns the exit status of a command that has ended.
func (s *Session) Status() int { return s.command.ProcessState.ExitCode() }

// Signal reaches the command's group, which holds what an --ssh script started.
func (s *Session) Signal(signal syscall.Signal) {
	select {
	case <-s.Ended:
	default:
		_ = syscall.Kill(-s.command.Process.Pid, signal)
	}
}

// terminate makes a local watchdog kill all that is under it.
func (s *Session) terminate() {
	_ = s.Stdin.Close()
	s.Signal(s.stop)
	s.Signal(syscall.SIGCONT)
}

// Close frees the pipes of a session whose output has been read to its end.
func (s *Session) Close() {
	_ = s.Stdin.Close()
	s.output.close()
}

// discard leaves nothing of a session whose agent never greeted.
func (s *Session) discard() {
	s.terminate()
	select {
	case <-s.Ended:
	case <-time.After(KillDelay / 2):
		s.Signal(syscall.SIGKILL)
	}
	s.output.close()
}
