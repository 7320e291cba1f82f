package scheduler

import "fmt"

// A logWriter prints each task's output and then logs the task, one task at a time.
// Since printing comes first, a killed launcher may repeat some output on resuming, but
// loses none.
type logWriter struct {
	effects Effects
	// log is set from when its opening is queued until its closing is.
	log *logFile
	// backlog counts the tasks that are on their way.
	backlog int
	// last closes when all the steps so far are done. Each step waits for the one
	// before, and then owns err and the log. It needs no event of the scheduler, so the
	// log keeps up with the output also while the job ends.
	last <-chan struct{}
	// err is the first failure. Nothing is logged after it.
	err error
}

func (w *logWriter) step(work func() error, done func(error)) {
	before, finished := w.last, make(chan struct{})
	w.last = finished
	w.effects.Go(func() error {
		defer close(finished)
		<-before
		if err := work(); w.err == nil {
			w.err = err
		}
		return w.err
	}, done)
}

// idle reports whether all the steps so far are done.
func (w *logWriter) idle() bool {
	select {
	case <-w.last:
		return true
	default:
		return false
	}
}

// enqueue is a step that counts as backlog.
func (w *logWriter) enqueue(work func() error, done func(error)) {
	w.backlog++
	w.step(work, func(err error) {
		w.backlog--
		done(err)
	})
}

// publish calls done, as a later event, unless there is nothing to write.
func (w *logWriter) publish(t *task, outcome Outcome, done func(error)) {
	if log := w.log; log != nil {
		w.print(t, func() error { return log.write(log.main, newRecord(log.plan, t, outcome)) }, done)
	} else if t.output.size() > 0 {
		w.print(t, nil, done)
	}
}

// print prints a task's output, and then runs the function, if any, that records it.
func (w *logWriter) print(t *task, record func() error, done func(error)) {
	var prints []<-chan error
	for stream, b := range t.output {
		if len(b) > 0 {
			prints = append(prints, w.effects.Print(Stream(stream) == Stderr, b))
		}
	}
	w.enqueue(func() (err error) {
		for _, printed := range prints {
			if cause := <-printed; cause != nil {
				err = fmt.Errorf("cannot write the output of %s: %w", t.label, cause)
			}
		}
		if err == nil && w.err == nil && record != nil {
			err = record()
		}
		return err
	}, done)
}

// close closes the log, if it is open, after all that is on its way.
func (w *logWriter) close(complete bool, done func(error)) {
	if log := w.log; log != nil {
		w.log = nil
		w.step(func() error { return log.close(complete) }, func(err error) {
			log.flushNotes(w.effects)
			done(err)
		})
	} else {
		done(nil)
	}
}
