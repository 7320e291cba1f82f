package scheduler

import "fmt"

// A scribe prints each task's output and then logs the task, in one order. In that
// sequence a killed launcher may repeat some output on resuming, but loses none.
type scribe struct {
	effects Effects
	log     *logFile
	// backlog counts the tasks that are on their way.
	backlog int
	// last closes when all the steps so far are done. Each step waits for the one
	// before, and then owns err and the log. It needs no event of the scheduler, so the
	// log keeps up with the output also while the job ends.
	last <-chan struct{}
	// err is the first failure. Nothing is logged after it.
	err error
}

func (s *scribe) step(work func() error, done func(error)) {
	before, finished := s.last, make(chan struct{})
	s.last = finished
	s.effects.Go(func() error {
		defer close(finished)
		<-before
		if err := work(); s.err == nil {
			s.err = err
		}
		return s.err
	}, done)
}

// enqueue is a step that counts as backlog.
func (s *scribe) enqueue(work func() error, done func(error)) {
	s.backlog++
	s.step(work, func(err error) {
		s.backlog--
		done(err)
	})
}

// publish calls done, as a later event, unless there is nothing to write.
func (s *scribe) publish(t *task, outcome Outcome, done func(error)) {
	var prints []<-chan error
	for stream, b := range t.output {
		if len(b) > 0 {
			prints = append(prints, s.effects.Print(Stream(stream) == Stderr, b))
		}
	}
	log := s.log
	if prints == nil && log == nil {
		return
	}
	s.enqueue(func() (err error) {
		for _, printed := range prints {
			if cause := <-printed; cause != nil {
				err = fmt.Errorf("cannot write the output of %s: %w", t.label, cause)
			}
		}
		if err == nil && s.err == nil && log != nil {
			err = log.append(t, outcome)
		}
		return err
	}, done)
}

// close closes the log, if it is open, after all that is on its way.
func (s *scribe) close(complete bool, done func(error)) <-chan struct{} {
	if log := s.log; log != nil {
		s.log = nil
		s.step(func() error { return log.close(complete) }, func(err error) {
			log.tell(s.effects)
			done(err)
		})
	} else {
		done(nil)
	}
	return s.last
}
