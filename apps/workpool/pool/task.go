package pool

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/internal/wire"
	"github.com/ftrun/ftrun/rank"
)

// A copier is a codec whose errors are those of package rank. One goroutine at a
// time may use it.
type copier[T any] struct {
	*codec.Codec[T]
	timer *copyTimer
}

func newCopier[T any]() (copier[T], error) {
	c, err := codec.New[T]()
	return copier[T]{c, &copyTimer{}}, refusal[T](err)
}

func (c copier[T]) clone(v T) (T, error) {
	if c.Immutable {
		return v, nil
	}
	c.timer.start()
	v, err := c.Clone(v)
	c.timer.stop(c.LastBytes)
	return v, refusal[T](err)
}

func (c copier[T]) digest(v T) (uint64, error) {
	c.timer.start()
	sum, err := c.Digest(v)
	if !c.Immutable {
		c.timer.stop(c.LastBytes)
	}
	return sum, refusal[T](err)
}

func refusal[T any](err error) error {
	if err == nil {
		return nil
	}
	kind := rank.ErrType
	if errors.Is(err, codec.ErrTooLarge) || errors.Is(err, wire.ErrTooDeep) {
		kind = rank.ErrTooLarge
	}
	return fmt.Errorf("pool: %w: a %v: %w", kind, reflect.TypeFor[T](), err)
}

// printedShared is how fmt prints a Shared, whose methods it cannot call in an
// unexported field. The address would differ from run to run.
var printedShared = regexp.MustCompile(`\{ref:\{_:\[\] cell:[^}]*\}\}`)

// nameOf prints a task on one short line.
func nameOf[T any](task T) string {
	const maxBytes = 200
	var shown any = task
	if _, ok := shown.(fmt.Stringer); !ok {
		if v := reflect.ValueOf(shown); v.Kind() == reflect.Pointer && !v.IsNil() {
			shown = v.Elem().Interface()
		}
	}
	name := fmt.Sprintf("%+v", shown)
	if strings.Contains(name, "{ref:") {
		name = printedShared.ReplaceAllString(name, "shared")
	}
	if name == "" || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		name = strconv.Quote(name)
	}
	if len(name) > maxBytes {
		name = strings.ToValidUTF8(name[:maxBytes], "") + "..."
	}
	return name
}

// A panicError is a panic that has been given the name of its task.
type panicError struct {
	task  string
	value any
}

func (p panicError) Error() string { return fmt.Sprintf("%v (in the pool's task %s)", p.value, p.task) }

func (p panicError) Unwrap() error {
	err, _ := p.value.(error)
	return err
}

// suspects are the tasks in which the launcher has seen a rank die. One of them
// writes its name in the task record before it runs.
type suspects struct{ list atomic.Pointer[[]id] }

func (s *suspects) all() []id {
	if list := s.list.Load(); list != nil {
		return *list
	}
	return nil
}

func (s *suspects) hear(r scheduler.Reply) {
	if r.Suspect != nil {
		s.list.Store(new(append(slices.Clone(s.all()), id{r.Suspect.High, r.Suspect.Low})))
	}
}
