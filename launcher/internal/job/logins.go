package job

import (
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// logins starts the agents of a launch by ssh, srun or directly.
type logins struct {
	launch *Launch
	// list has one for each host, once they have begun.
	list []*login
}

type login struct {
	*remote.Login
	host *host
	// ended says that the login has ended, well or badly.
	ended bool
}

func (all *logins) begin() {
	l := all.launch
	started, err := l.config.LogInAll()
	if err != nil {
		l.Handle(coordinator.Failure{Status: coordinator.StatusFailed, Message: err.Error()})
		return
	}
	for i, h := range l.agents.list {
		one := &login{Login: started[i], host: h}
		all.list = append(all.list, one)
		go all.relayLines(one)
		l.loop.When(func() { all.connect(one) }, one.Done)
	}
}

func (all *logins) connect(one *login) {
	l, index := all.launch, one.host.view.Index
	if one.ended = true; one.Err != nil {
		l.agents.fail(one.host, one.Err.Status, one.Err.Message)
		return
	}
	l.Connect(index, Connection{Input: one.Session.Stdin, Output: one.Session.Stdout, Cancel: one.Cancel})
	l.loop.When(func() {
		l.CommandEnded(index, one.Session.Status(), func() coordinator.Failure {
			err := one.Explain()
			return coordinator.Failure{Status: err.Status, Message: err.Message}
		})
	}, one.Session.Heard)
}

// logPending tells of the hosts that the job was still waiting for.
func (all *logins) logPending() {
	const most = 8
	waiting := slices.DeleteFunc(slices.Clone(all.list), func(one *login) bool { return one.ended })
	for _, one := range waiting[:min(most, len(waiting))] {
		all.launch.log.Warn().Str("host", one.host.Name).Msg(one.Waiting())
	}
}

func (all *logins) relayLines(one *login) {
	l, h := all.launch, one.host
	for line := range one.Lines {
		l.loop.Post(func() {
			if line.Notice && !one.ended {
				l.log.Warn().Str("host", h.Name).Msg(line.Text)
			} else {
				l.LogLine(h.view.Index, line)
			}
		})
	}
}

// awaitCommands leaves no ssh, srun or watchdog behind.
func (all *logins) awaitCommands() {
	for _, one := range all.list {
		if one.host.view.State != coordinator.HostDone {
			one.Cancel()
		}
	}
	deadline := time.Now().Add(remote.KillDelay)
	for _, one := range all.list {
		if <-one.Done; one.Session == nil {
			continue
		}
		select {
		case <-one.Session.Ended:
		case <-time.After(time.Until(deadline)):
			// A local watchdog that is still killing processes had better finish.
			if one.host.view.Remote {
				one.Session.Signal(syscall.SIGKILL)
			}
		}
	}
}
