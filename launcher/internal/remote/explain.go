package remote

import (
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"sync"

	"github.com/ftrun/ftrun/launcher/internal/hosts"
)

const tailBytes = 4 << 10

// The exit statuses of a command that did not run, as a shell and ssh give them.
const (
	statusFailed    = 1
	StatusCannotRun = 126
	StatusNotFound  = 127
	statusSSHFailed = 255
)

var (
	// lostNode is how srun tells of a node that is down, whether or not Slurm has noticed.
	lostNode    = regexp.MustCompile(`Task launch for .* failed on node .*: .*(Communication|timed out|Zero Bytes|No route|refused)|Required node not available`)
	errNodeLost = errors.New("srun cannot start a step there")
)

// A Tail keeps the end of what is written to it. It is safe for concurrent use.
type Tail struct {
	mu   sync.Mutex
	kept []byte
}

func (t *Tail) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.kept = append(t.kept, p...)
	t.kept = t.kept[max(0, len(t.kept)-tailBytes):]
	return len(p), nil
}

func (t *Tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.kept)
}

// A StartError says why an agent did not start.
type StartError struct {
	// Status is what ftrun should exit with.
	Status  int
	Message string
	// Unreachable says that the host is at fault, and not the job.
	Unreachable bool
	// refused says that ssh itself gave up.
	refused bool
}

func (e *StartError) Error() string { return e.Message }

// explain describes a command that ended, or never began, before its agent
// greeted. err comes from the command's Start or Wait, and may be nil.
func (l *Login) explain(err error, stderr string) *StartError {
	h, ftrun, said := l.host, l.ftrun, oneLine(stderr)
	failed := func(status int, format string, args ...any) *StartError {
		message := fmt.Sprintf(format, args...)
		if said != "" {
			message += " (" + said + ")"
		}
		return &StartError{Status: status, Message: message}
	}
	switch exit, exited := errors.AsType[*exec.ExitError](err); {
	case h.Via == hosts.Direct:
		return failed(statusFailed, "cannot start the agent: %v", err)
	case h.Via == hosts.Srun && lostNode.MatchString(stderr):
		failure := failed(statusFailed, "cannot reach host %s: %v", h.Name, errNodeLost)
		failure.Unreachable = true
		return failure
	case err == nil:
		return failed(statusFailed, "cannot start ftrun on host %s: the command ended without running %s", h.Name, ftrun)
	case !exited:
	case exit.ExitCode() == StatusNotFound:
		return failed(StatusNotFound, "%s is missing on host %s: ftrun must have the same path on every host", ftrun, h.Name)
	case exit.ExitCode() == StatusCannotRun:
		return failed(StatusCannotRun, "%s cannot be run on host %s: check its permissions, and that it was built for that machine", ftrun, h.Name)
	case exit.ExitCode() == statusSSHFailed && h.Via == hosts.SSH:
		failure := failed(statusFailed, "cannot reach host %s: \"ssh %s true\" must work without a prompt", h.Name, destination(h))
		failure.Unreachable, failure.refused = true, true
		return failure
	}
	return failed(statusFailed, "cannot start ftrun on host %s: %v", h.Name, err)
}

// oneLine joins the last few lines, since a banner may come before the cause.
func oneLine(text string) string {
	const most = 4
	var lines []string
	for line := range strings.Lines(strings.ToValidUTF8(text, "?")) {
		if line = strings.TrimSpace(line); line != "" {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines[max(0, len(lines)-most):], "; ")
}
