package client

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
)

// OpenToJoin returns a job that hosts can join.
func OpenToJoin(path string) (*jobfiles.Job, error) {
	j, err := jobfiles.Open(path)
	if err != nil {
		return nil, err
	}
	if err := j.CheckCanRun(); err != nil {
		return nil, err
	}
	if w := newWatcher(j); w.look() == nil && w.view.Outcome.Ended {
		return nil, &Error{coordinator.StatusFailed, fmt.Sprintf("the job in %s has ended, with status %d", path, w.view.Outcome.Status)}
	}
	return j, nil
}

// Join offers the job the hosts of a Config. Unless it is to detach, it returns when the job ends,
// with its status, or when the hosts have left.
func Join(j *jobfiles.Job, config job.Config, detach bool) (int, error) {
	log, signals := Display{JSONLog: config.JSONLog, Verbose: config.Verbose}.logger(), catchSignals()
	g, err := logIn(&config, log, signals)
	if err != nil {
		return 0, err
	}
	g.job = j
	for i := range g.members {
		g.members[i].brief.Offer.Net = config.Net
	}
	if err := g.enlist(g.members); err != nil {
		g.cancel()
		return 0, err
	}
	log.Info().Msgf("joined the job in %s, with %s", j.Top, count(len(config.Placement.HostOf), "slot"))
	if detach {
		return 0, nil
	}
	ended := make(chan ending, 1)
	go func() {
		status, err := g.serve()
		ended <- ending{status, err}
	}()
	for {
		select {
		case e := <-ended:
			return e.status, e.err
		case received := <-signals:
			if s := received.(syscall.Signal); s == syscall.SIGINT && g.withdrawn.Load() {
				return coordinator.StatusSignal + int(s), nil
			} else if slices.Contains(control.EndSignals, os.Signal(s)) {
				g.withdraw()
			}
		}
	}
}

// serve waits for the end of the job or of the group, and tells the user of hosts that are spares.
func (g *group) serve() (int, error) {
	spares, listedAt := map[string]bool{}, time.Now()
	for w := newWatcher(g.job); ; g.pause() {
		// A member that ends with the job does so after the directory says so.
		gone := g.commandsAreMembers() && g.commandsEnded()
		switch err := w.look(); {
		case err != nil:
			return 0, err
		case w.view.Outcome.Ended:
			g.awaitEnd()
			return w.view.Outcome.Status, nil
		case gone && slices.ContainsFunc(g.members, func(m groupMember) bool { return m.login.Session.Status() != 0 }) && !g.withdrawn.Load(),
			!g.commandsAreMembers() && time.Since(listedAt) > patienceLeases*w.timing.Lease && !g.isListed(w.status()):
			return 0, &Error{coordinator.StatusFailed, "the hosts that joined have dropped out of the job"}
		case gone, g.hasLeft(w):
			g.log.Info().Msg("left the job")
			return 0, nil
		case w.deserted() && !g.commandsAreMembers():
			return 0, w.noHost()
		}
		status := w.status()
		if g.isListed(status) {
			listedAt = time.Now()
		}
		for _, h := range status.Hosts {
			if spare := h.Role == series.RoleSpare; h.Group == g.name && spare != spares[h.Name] {
				if spares[h.Name] = spare; spare {
					g.log.Info().Str("host", h.Name).Msgf("host %s is a spare, and gets ranks only if the job has to start again; only a farm, or a program that saves to disk, can grow", h.Name)
				}
			}
		}
	}
}

func count(n int, thing string) string {
	if n == 1 {
		return "1 " + thing
	}
	return fmt.Sprintf("%d %ss", n, thing)
}
