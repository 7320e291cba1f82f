package client

import (
	"fmt"
	"os"
	"syscall"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/member"
)

// Stop ends a job as SIGTERM ends one without a directory, and returns when it is over.
func Stop(path string, display Display) error {
	j, err := jobfiles.Open(path)
	if err != nil {
		return err
	}
	log, w := display.logger(), newWatcher(j)
	if err := w.look(); err != nil {
		return err
	}
	if w.view.Outcome.Ended {
		log.Info().Msgf("the job had already ended, with status %d", w.view.Outcome.Status)
		return nil
	}
	// Under another mount, the request still reaches a job that runs.
	if err := j.CheckAtHome(); err != nil && (w.settle() != nil || w.view.Renewals == 0) {
		return err
	}
	if err := jobdir.RequestSignal(j.State, syscall.SIGTERM); err != nil {
		return &Error{coordinator.StatusFailed, fmt.Sprintf("cannot ask the job to stop: %v", err)}
	}
	var g *group
	for !w.view.Outcome.Ended {
		if g == nil && w.vacant(w.timing.Term()) {
			if g, err = standIn(j, display); err != nil {
				return err
			}
		} else if g != nil && w.deserted() {
			return w.noHost()
		}
		g.pause()
		if err := w.look(); err != nil {
			return err
		}
	}
	if g != nil {
		g.awaitEnd()
	}
	log.Info().Msgf("the job has ended, with status %d", w.view.Outcome.Status)
	return nil
}

// standIn starts a member without slots, since only a coordinator can end a job.
func standIn(j *jobfiles.Job, display Display) (*group, error) {
	name, _ := os.Hostname()
	config := job.Config{Placement: hosts.Placement{Hosts: []hosts.Host{{Name: name, Via: hosts.Direct}}}}
	config.UseMembers(member.Argument)
	g, err := logIn(&config, display.logger(), nil)
	if err != nil {
		return nil, err
	}
	g.job = j
	return g, g.enlist(g.members)
}
