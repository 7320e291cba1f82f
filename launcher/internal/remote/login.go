package remote

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/watch"
)

const (
	// wideLogins bounds the logins in progress, and narrowLogins those through a
	// bastion: by default, sshd drops connections once 10 have yet to log in.
	wideLogins, narrowLogins = 64, 8
	// permitLimit is how long a login holds its permit, so that hung ones hold up no others.
	permitLimit = 3 * time.Second
	// A dropped connection is tried again after pauses that double.
	mostAttempts             = 8
	firstPause, longestPause = 250 * time.Millisecond, 4 * time.Second
	// slowLogin is when the user is told of a login that has yet to finish.
	slowLogin = 10 * time.Second
	// keptLines bounds the Lines that wait for a reader.
	keptLines = 256
)

var (
	// dropped is how ssh tells of a server that hung up before the login, and permanent
	// of what no new attempt mends. A bastion's refusal ends in both.
	dropped   = regexp.MustCompile(`_exchange_identification|Connection (closed|reset) by \S+ port`)
	permanent = regexp.MustCompile(`open failed|Permission denied|Host key verification|Could not resolve|connect to host`)
	// unknownOption is how an old ssh refuses noRemoteCommand.
	unknownOption = regexp.MustCompile(`(?i)bad configuration option: remotecommand`)
)

// A Line is something to tell the user about a host.
type Line struct {
	Text string
	// Complaint says that the line came after the agent's greeting, and is no chatter.
	// Earlier lines are a login banner, unless the start fails.
	Complaint bool
	// Notice says that the line is ftrun's own.
	Notice bool
}

// A Login is the start of an agent on one host.
type Login struct {
	// Lines gets what ssh, srun or the agent says on standard error.
	Lines chan Line
	// Done closes once the agent has greeted, or never will. Then one of Session and
	// Err is set.
	Done    chan struct{}
	Session *Session
	Err     *StartError

	host    hosts.Host
	ftrun   string
	cancel  context.CancelFunc
	current atomic.Pointer[Session]
}

// Start runs ftrun with args on a host, in its turn, and gives it limit to greet.
func (s Starter) Start(h hosts.Host, limit time.Duration, ftrun string, args ...string) *Login {
	ctx, cancel := context.WithCancel(context.Background())
	l := &Login{Lines: make(chan Line, keptLines), Done: make(chan struct{}), host: h, ftrun: ftrun, cancel: cancel}
	go func() {
		defer close(l.Done)
		l.Session, l.Err = l.run(ctx, s, limit, args)
	}()
	return l
}

// Cancel ends the login or its session, without a word to the agent.
func (l *Login) Cancel() {
	l.cancel()
	go func() {
		if <-l.Done; l.Session != nil {
			l.Session.terminate()
		}
	}()
}

// Waiting describes a login that is not done.
func (l *Login) Waiting() string {
	session := l.current.Load()
	if session == nil {
		return fmt.Sprintf("host %s: its login has not begun", l.host.Name)
	}
	return fmt.Sprintf("host %s: its agent has not answered%s", l.host.Name, session.printed())
}

// Explain describes a command that has ended before its agent was ready.
func (l *Login) Explain() *StartError {
	session := l.current.Load()
	failure := l.explain(session.Err, session.stderr.String())
	if said := oneLine(session.noise.String()); said != "" && !session.greeted.Load() {
		failure.Message += fmt.Sprintf("; its login printed %q", said)
	}
	return failure
}

func (l *Login) say(line Line) {
	select {
	case l.Lines <- line:
	default:
	}
}

func (l *Login) run(ctx context.Context, s Starter, limit time.Duration, args []string) (*Session, *StartError) {
	wide := s.wide
	if l.host.Via == hosts.Direct {
		wide = make(chan struct{}, 1)
	}
	release := acquire(ctx, wide)
	p := s.plan(ctx, l.host, l.ftrun, args...)
	release()
	fallback := false
	for attempt := 1; ; attempt++ {
		permits := wide
		if p.proxied {
			permits = s.narrow
		}
		release := acquire(ctx, permits)
		session, failure := l.attempt(ctx, p, fallback, limit)
		release()
		if failure == nil || l.current.Load() == nil || ctx.Err() != nil || attempt == mostAttempts {
			return session, failure
		}
		switch said := l.current.Load().stderr.String(); {
		case !fallback && p.outdated != nil && p.outdated.MatchString(said):
			fallback = true
		case failure.refused && dropped.MatchString(said) && !permanent.MatchString(said):
			// Whatever dropped this connection is shared with other hosts.
			p.proxied = true
			pause := min(firstPause<<(attempt-1), longestPause)
			l.say(Line{Text: "the connection was dropped, and is tried again"})
			select {
			case <-time.After(pause/2 + rand.N(pause/2)):
			case <-ctx.Done():
			}
		default:
			return nil, failure
		}
	}
}

// acquire waits for a permit, which is kept until release is called or permitLimit has passed.
func acquire(ctx context.Context, permits chan struct{}) (release func()) {
	select {
	case permits <- struct{}{}:
		release = sync.OnceFunc(func() { <-permits })
		time.AfterFunc(permitLimit, release)
		return release
	case <-ctx.Done():
		return func() {}
	}
}

func (l *Login) attempt(ctx context.Context, p plan, fallback bool, limit time.Duration) (*Session, *StartError) {
	if ctx.Err() != nil {
		return nil, l.explain(ctx.Err(), "")
	}
	nodeLost := make(chan struct{}, 1)
	session, err := startSession(p, fallback, func(line Line) {
		line.Complaint = line.Complaint && srunChatter.MatchString(line.Text) == srunTrouble.MatchString(line.Text)
		l.say(line)
		// srun would go on to wait for a step that never began.
		if l.host.Via == hosts.Srun && lostNode.MatchString(line.Text) && len(nodeLost) == 0 {
			nodeLost <- struct{}{}
		}
	})
	if err != nil {
		return nil, l.explain(err, "")
	}
	l.current.Store(session)
	l.say(Line{Text: "starting the agent: " + session.command.String()})
	greeted := make(chan error, 1)
	go func() { greeted <- session.awaitGreeting() }()

	const interval = 500 * time.Millisecond
	clock, ticks, warned := watch.NewClock(interval), time.Tick(interval), false
	var failure *StartError
	for failure == nil {
		select {
		case err := <-greeted:
			if err == nil {
				return session, nil
			}
			// The command may wait for its input to end.
			_ = session.Stdin.Close()
			if errors.Is(err, errNoGreeting) {
				failure = &StartError{Status: statusFailed, Message: fmt.Sprintf("host %s: %v", l.host.Name, err)}
			}
		case <-session.Heard:
			failure = l.Explain()
		case <-nodeLost:
			failure = l.explain(errNodeLost, session.stderr.String())
		case <-ctx.Done():
			failure = l.explain(ctx.Err(), "")
		case <-ticks:
			switch now := clock.Tick(); {
			case now > limit:
				failure = &StartError{Status: statusFailed, Unreachable: true,
					Message: fmt.Sprintf("host %s: its agent did not answer within %v%s", l.host.Name, limit, session.printed())}
			case now > slowLogin && !warned:
				warned = true
				l.say(Line{Text: l.Waiting(), Notice: true})
			}
		}
	}
	session.discard()
	return nil, failure
}
