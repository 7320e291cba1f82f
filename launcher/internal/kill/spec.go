// Package kill reads the values of --kill, and turns them into one order for each
// rank and signal.
package kill

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/control"
)

// PointStart is right after a rank's process starts, before it can join.
const PointStart control.Point = "start"

// A Spec is one value of --kill.
type Spec struct {
	Text string
	// Either ranks lists the targets, or random counts them.
	ranks  []int
	random int
	// Without a point, the signal comes between earliest and latest.
	point            control.Point
	earliest, latest time.Duration
	signal           syscall.Signal
}

// Parse reads WHO@WHEN[:SIGNAL] for a job of size ranks.
func Parse(text string, size int) (Spec, error) {
	spec := Spec{Text: text, signal: syscall.SIGKILL}
	who, rest, ok := strings.Cut(text, "@")
	if !ok {
		return Spec{}, fmt.Errorf("--kill %q: want WHO@WHEN[:SIGNAL], such as 3@200ms", text)
	}
	when, signal, named := strings.Cut(rest, ":")
	err := spec.parseWho(who, size)
	if err == nil {
		err = spec.parseWhen(when)
	}
	if err == nil && named {
		spec.signal, err = parseSignal(signal)
	}
	if err != nil {
		return Spec{}, fmt.Errorf("--kill %q: %w", text, err)
	}
	return spec, nil
}

// Random reports whether the seed affects the spec's orders.
func (s Spec) Random() bool { return s.random > 0 || s.earliest != s.latest }

func (s *Spec) parseWho(who string, size int) error {
	if count, ok := strings.CutPrefix(who, "random="); ok {
		if s.random, ok = natural(count); !ok || s.random < 1 || s.random > size {
			return fmt.Errorf("random= takes a number from 1 to the job's %d ranks, not %q", size, count)
		}
		return nil
	}
	named := make([]bool, size)
	for item := range strings.SplitSeq(who, ",") {
		from, to, isRange := strings.Cut(item, "-")
		if !isRange {
			to = from
		}
		first, firstOK := natural(from)
		last, lastOK := natural(to)
		switch {
		case !firstOK || !lastOK:
			return fmt.Errorf("%q is not a rank, a range such as 5-9, or random=N", item)
		case first > last:
			return fmt.Errorf("the range %s runs backwards", item)
		case last >= size:
			return fmt.Errorf("there is no rank %d: the last is %d", last, size-1)
		}
		for rank := first; rank <= last; rank++ {
			if !named[rank] {
				named[rank] = true
				s.ranks = append(s.ranks, rank)
			}
		}
	}
	return nil
}

func (s *Spec) parseWhen(when string) error {
	switch point := control.Point(when); point {
	case PointStart, control.PointToken, control.PointAnnounce:
		s.point = point
		return nil
	}
	from, to, isRange := strings.Cut(when, "..")
	if !isRange {
		to = from
	}
	var fromErr, toErr error
	s.earliest, fromErr = ParseTime(from)
	s.latest, toErr = ParseTime(to)
	switch {
	case fromErr != nil || toErr != nil:
		return fmt.Errorf("%q is not a time such as 200ms or 50ms..2s, nor start, token or announce", when)
	case s.earliest < 0:
		return errors.New("the time is negative")
	case s.earliest > s.latest:
		return fmt.Errorf("the range %s runs backwards", when)
	}
	return nil
}

// ParseTime reads a duration such as 1m30s, or plain seconds.
func ParseTime(text string) (time.Duration, error) {
	if strings.Trim(text, "0123456789.") == "" {
		text += "s"
	}
	return time.ParseDuration(text)
}

func parseSignal(name string) (syscall.Signal, error) {
	const highest = 64
	if n, ok := natural(name); ok && n >= 1 && n <= highest {
		return syscall.Signal(n), nil
	}
	if signal := unix.SignalNum("SIG" + strings.TrimPrefix(strings.ToUpper(name), "SIG")); signal != 0 {
		return signal, nil
	}
	return 0, fmt.Errorf("%q is not a signal, such as KILL, TERM, STOP or 9", name)
}

func natural(text string) (int, bool) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, 31)
	return int(n), err == nil
}

// Signal returns the signal to send.
func (s Spec) Signal() syscall.Signal { return s.signal }
