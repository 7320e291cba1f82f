package coordinator

import (
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"syscall"
	"unicode"

	"golang.org/x/sys/unix"
)

// SignalName returns a name such as SIGKILL.
func SignalName(signal syscall.Signal) string {
	if name := unix.SignalName(signal); name != "" {
		return name
	}
	return fmt.Sprintf("signal %d", int(signal))
}

// RankList writes ascending ranks as --kill takes them, such as "ranks 0,5-9".
func RankList(ranks []int) string {
	if len(ranks) == 1 {
		return fmt.Sprintf("rank %d", ranks[0])
	}
	var runs []string
	for first := 0; first < len(ranks); {
		last := first
		for last+1 < len(ranks) && ranks[last+1] == ranks[last]+1 {
			last++
		}
		run := strconv.Itoa(ranks[first])
		if last > first {
			run += "-" + strconv.Itoa(ranks[last])
		}
		runs, first = append(runs, run), last+1
	}
	return "ranks " + strings.Join(runs, ",")
}

// Printable keeps a program's text from moving the cursor.
func Printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, text)
}

func programList(names []string) string { return Printable(strings.Join(names, ", ")) }

// killedWith is the end of a line about a rank's end.
func killedWith(r *Rank) string {
	if r.killedWith == nil {
		return ""
	}
	return "; killed with it: " + programList(r.killedWith)
}

func rankAttr(r *Rank) slog.Attr { return slog.Int("rank", r.Number) }

func hostAttr(h *Host) slog.Attr { return slog.String("host", h.Name) }

func (f Failure) log(level slog.Level) Log {
	line := Log{level, f.Message, []slog.Attr{slog.Int("status", f.Status)}}
	if f.Rank != nil {
		line.Message += killedWith(f.Rank)
		line.Attrs = append(line.Attrs, rankAttr(f.Rank), hostAttr(f.Rank.Host))
	}
	if f.Stack != "" {
		line.Attrs = append(line.Attrs, slog.String("stack", f.Stack))
	}
	return line
}
