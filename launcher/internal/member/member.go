package member

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/jobtls"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/launcher/internal/head"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

const (
	// firstPause is the time to the next poll after a connection has ended, which doubles until
	// the member has another. Most often there is news in the directory at once.
	firstPause = 5 * time.Millisecond
	// requestDelay bounds how late a coordinator sees a user's request.
	requestDelay = 250 * time.Millisecond
)

// A member's state belongs to its loop.
type member struct {
	job    *jobfiles.Job
	config job.Config
	timing jobdir.Timing
	offer  link.Offer
	// machine has the addresses by which others may reach this host.
	machine remote.Machine
	tls     *tls.Config
	clock   func() time.Duration
	loop    *job.Loop
	state   *series.Member

	// elector and listener belong to the poll that is under way, if one is.
	elector  *jobdir.Elector
	listener net.Listener
	view     jobdir.View
	polling  bool
	pollAt   time.Duration
	pause    time.Duration

	// following is the epoch that head and connection are for. Either may be nil.
	following  jobdir.Epoch
	cancel     context.CancelFunc
	ctx        context.Context
	head       *head.Head
	connection *connection
	dialling   bool
	// agents counts those that have not ended, of any connection.
	agents int

	// answer is nil once the ftrun that started the member has had its reply.
	answer func(*link.Refusal)
	// unreached is how things stood when this member first failed to reach an epoch's coordinator.
	unreached struct {
		since    time.Duration
		renewals int
		epoch    jobdir.Epoch
	}
	// exiting says that the member only waits for its agents, and cause why, if something is wrong.
	exiting bool
	cause   error
}

func newMember(j *jobfiles.Job, brief Brief, answer func(*link.Refusal)) (m *member, err error) {
	m = &member{job: j, timing: j.Timing(), offer: brief.Offer, clock: j.Clock(), answer: answer, pause: firstPause, cancel: func() {}}
	m.offer.Member = rand.Text()
	key, err := j.Key()
	if err != nil {
		return nil, err
	}
	var errs [3]error
	m.config, errs[0] = j.Config()
	m.tls, errs[1] = jobtls.Config(key)
	m.machine, errs[2] = remote.Describe(cmp.Or(m.offer.Net, j.Net))
	m.loop = job.NewLoop(m.timing.Lease, m.clock)
	m.state = series.NewMember(m.timing, m.offer.Group, m.offer.Founder == 1, 0)
	m.elector = &jobdir.Elector{Dir: j.State, Timing: m.timing, Now: m.clock, Member: m.offer.Member, Describe: m.describe}
	return m, cmp.Or(errs[:]...)
}

// run returns once the member has no agent left.
func (m *member) run(ends <-chan os.Signal) error {
	go func() {
		<-ends
		m.loop.Post(m.state.Leave)
	}()
	m.loop.Run(m.tick, func() (time.Duration, bool) {
		wake := m.step()
		return wake, m.exiting && m.agents == 0
	})
	if m.answer == nil {
		return m.cause
	}
	if m.view.Outcome.Ended {
		// There was nothing to take part in, which the launcher sees for itself.
		m.answer(nil)
	} else {
		m.answer(&link.Refusal{Status: coordinator.StatusFailed, Cause: cmp.Or(m.cause, errors.New("it left before it had joined the job")).Error()})
	}
	return nil
}

func (m *member) watched() time.Duration { return m.loop.Now().Watched }

func (m *member) exit(cause error) {
	if !m.exiting {
		m.exiting, m.cause = true, cmp.Or(m.cause, cause)
		m.follow(0)
	}
}

// step brings about the plan.
func (m *member) step() (wake time.Duration) {
	plan := m.state.Plan(m.watched(), m.agents > 0)
	if plan.Exit {
		m.exit(plan.Cause)
	}
	if m.exiting {
		return coordinator.Never
	}
	if m.follow(plan.Follow); plan.Lead && m.head == nil {
		m.lead()
	}
	if plan.Leaving && m.connection != nil {
		m.connection.announceLeaving()
	}
	if m.polling {
		return coordinator.Never
	}
	if m.clock() < m.pollAt {
		return m.pollAt
	}
	m.poll()
	return coordinator.Never
}

func (m *member) tick(now time.Duration) {
	if c := m.connection; c != nil && m.head == nil && now-c.heardAt > m.timing.Expiry {
		m.disconnect(c)
	} else if c != nil {
		c.outbox.Send(link.FromMember{})
	}
}

// follow ends all that the member does for another epoch.
func (m *member) follow(epoch jobdir.Epoch) {
	if epoch == m.following {
		return
	}
	m.cancel()
	m.disconnect(m.connection)
	m.ctx, m.cancel = context.WithCancel(context.Background())
	m.following, m.head, m.dialling = epoch, nil, false
}

func (m *member) lead() {
	epoch := m.following
	m.head = head.Start(m.ctx, head.Options{
		Job: m.job, Config: m.config, View: m.view, Clock: m.clock,
		Done: func(outcome jobdir.Outcome) {
			m.loop.Post(func() {
				if m.following == epoch {
					m.state.Quit(outcome)
					if m.pollAt = 0; outcome.Trouble != "" {
						m.cause = errors.New(outcome.Trouble)
					}
				}
			})
		},
	})
	ours, theirs := net.Pipe()
	m.head.Accept(theirs, true)
	m.connect(ours)
}

// poll works in the background, since the directory may hang.
func (m *member) poll() {
	m.polling, m.pollAt = true, coordinator.Never
	intent := m.state.Intent()
	go func() {
		view, err := m.elector.Poll(intent)
		m.loop.Post(func() { m.polled(view, err) })
	}()
}

func (m *member) polled(view jobdir.View, err error) {
	m.view, m.polling = view, false
	m.state.Polled(m.watched(), view, err)
	plan := m.state.Plan(m.watched(), m.agents > 0)
	pause := m.timing.Interval()
	switch {
	case m.exiting:
		return
	case err != nil && m.answer != nil && m.offer.Founder == 1:
		m.exit(fmt.Errorf("cannot become the job's coordinator: %w", err))
	case plan.Lead:
		if pause = min(pause, requestDelay); m.head != nil && m.following == view.Epoch {
			m.head.Update(view)
		}
	case m.connection == nil || plan.Follow != m.following:
		if m.follow(plan.Follow); plan.Follow != 0 && !plan.Leaving && !m.dialling {
			m.dial()
		}
		pause, m.pause = min(pause, m.pause), min(2*m.pause, pause)
	}
	m.pollAt = min(m.pollAt, m.clock()+pause)
}

func (m *member) dial() {
	m.dialling = true
	ctx, view := m.ctx, m.view
	go func() {
		conn, err := m.dialCoordinator(ctx, view.Claim)
		m.loop.Post(func() {
			if ctx.Err() != nil {
				if err == nil {
					go func() { _ = conn.Close() }()
				}
			} else if m.dialling = false; err == nil {
				m.connect(conn)
			} else {
				m.dialFailed(view, err)
			}
		})
	}()
}

// dialFailed gives up a coordinator that is plainly alive, unless the member has been part of the
// job. Then the network has worked, and may again.
func (m *member) dialFailed(view jobdir.View, err error) {
	u := &m.unreached
	if u.epoch != view.Epoch {
		u.epoch, u.since, u.renewals = view.Epoch, m.watched(), view.Renewals
	}
	if m.answer != nil && m.watched()-u.since > m.timing.Lease && m.view.Renewals > u.renewals && m.view.Silent == 0 {
		m.exit(fmt.Errorf("cannot reach the job's coordinator on %s: %w", view.Claim.Host, err))
	}
}
