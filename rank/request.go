package rank

import "github.com/ftrun/ftrun/internal/engine"

// A Request is a collective that runs while its rank does something else.
type Request[T any] struct {
	request engine.Request
	result  T
}

// StartAllreduce begins an [Allreduce] of a copy of v, and returns at once, as MPI_Iallreduce does.
// The collective goes on while the rank computes or makes other calls. So combine runs on another
// goroutine, even for a moment after a crash has been reported, and should use only its arguments.
//
// All survivors start their requests on w in the same order, outside any phase or other blocking
// call, and call Wait on each. StartAllreduce never returns a *CrashError.
func StartAllreduce[T any](w *World, v T, combine func(a, b T) T) (*Request[T], error) {
	e := w.lock()
	defer e.Mu.Unlock()
	p, err := payloadOf[T](e.Mail.Codecs)
	if err != nil {
		return nil, err
	}
	if v, err = p.Clone(v); err != nil {
		return nil, p.refusal(err)
	}
	r := new(Request[T])
	err = r.request.Start(w.handle(), "StartAllreduce", &p.PayloadType, func(c *engine.Collective) error {
		own, err := payloadOf[T](c.Codecs)
		if err == nil {
			r.result, err = exchange[T]{c, own}.reduce(engine.Everyone, v, combine)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return r, nil
}

// Done reports whether the collective has ended on this rank, with its result or with a crash.
// It does not block, and Wait must still follow.
func (r *Request[T]) Done() bool { return r.request.Done() }

// Wait is a blocking call that returns the result. As in a group, the collective may succeed on
// some ranks and return a *CrashError to the others, which the former get from their next blocking
// call. A request is stale once any call has reported a crash or recovered from one: it then needs
// no Wait, which would return [ErrStale].
func (r *Request[T]) Wait() (result T, err error) {
	if err = r.request.Wait(); err == nil {
		result = r.result
	}
	return result, err
}
