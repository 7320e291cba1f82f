//go:build linux

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestLinesNeverMix(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		long := 3000000
		if testing.Short() {
			long /= 10
		}
		// Each rank writes a line in pieces, a long line, and one without an end.
		const script = `printf "a$FTRUN_RANK"; sleep 0.1; echo "b$FTRUN_RANK"
			head -c $0 /dev/zero | tr '\0' $FTRUN_RANK; echo; seq 2000; printf "last$FTRUN_RANK"`
		var want []string
		for rank := range 4 {
			want = append(want, fmt.Sprintf("a%db%d", rank, rank), strings.Repeat(fmt.Sprint(rank), long), fmt.Sprint("last", rank))
			for n := range 2000 {
				want = append(want, fmt.Sprint(n+1))
			}
		}
		start(t, with("-np", "4", "sh", "-c", script, fmt.Sprint(long))...).exits(0).says().printsLines(want...)
	})
}

func TestBinaryInputReachesRankZeroAndComesBackWhole(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		data := make([]byte, 5<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		l := prepare(t, with("-np", "3", "cat")...)
		l.Stdin = bytes.NewReader(data)
		l.start().exits(0).says().prints(string(data))
	})
}

func TestUnreadInputHoldsNothingUp(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		zeros, err := os.Open("/dev/zero")
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = zeros.Close() }()
		l := prepare(t, with("-np", "2", "sleep", "0.2")...)
		l.Stdin = zeros
		l.start().exits(0).says()
	})
}

func TestTagOutputKeepsTheStreamsApart(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := start(t, with("-np", "2", "--tag-output", "sh", "-c", `printf 'one\n\ntwo'; echo oops >&2`)...).exits(0).
			printsLines("[0] one", "[0] ", "[0] two", "[1] one", "[1] ", "[1] two")
		if got := l.stderr.String(); got != "[0] oops\n[1] oops\n" && got != "[1] oops\n[0] oops\n" {
			l.fatalf("want only the two tagged lines")
		}
	})
}

func TestOutputDir(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := prepare(t, with("-np", "2", "--output-dir", "out/run", "sh", "-c", `printf "out $FTRUN_RANK"; echo "err $FTRUN_RANK" >&2`)...)
		l.write("out/run/rank-1.stdout", "from an earlier job", 0o666)
		l.start().exits(0).prints("")
		for name, want := range map[string]string{"0.stdout": "out 0", "1.stdout": "out 1", "0.stderr": "err 0\n", "1.stderr": "err 1\n"} {
			if got := l.read("out/run/rank-" + name); got != want {
				l.fatalf("rank-%s holds %q, want %q", name, got, want)
			}
		}
	})
}

func TestOutputOfAHelperThatOutlivesItsRank(t *testing.T) {
	t.Parallel()
	start(t, "-np", "1", "sh", "-c", "(echo late) &").exits(0).prints("late\n")
}

// piped starts a job whose standard output only the test can read.
func piped(t *testing.T, args ...string) (*launch, *os.File) {
	t.Helper()
	read, write, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = read.Close() })
	// With a small pipe, ftrun holds nearly all that is unread.
	_, _ = unix.FcntlInt(write.Fd(), unix.F_SETPIPE_SZ, 4096)
	l := prepare(t, args...)
	l.Stdout = write
	l.start()
	_ = write.Close()
	return l, read
}

func TestReaderThatLeavesEndsTheJobQuietly(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l, stdout := piped(t, with("-np", "3", "yes")...)
		if line, err := bufio.NewReader(stdout).ReadString('\n'); line != "y\n" {
			l.fatalf("read %q, %v", line, err)
		}
		_ = stdout.Close()
		if l.exits(141); l.stderr.String() != "" {
			l.fatalf("want silence")
		}
	})
}

func TestFullDiskFailsTheJob(t *testing.T) {
	t.Parallel()
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = full.Close() }()
	l := prepare(t, "-np", "2", "--report", "report.json", program(t, "probe"), "ring")
	l.Stdout = full
	l.start().exits(1).says("cannot write the job's output: .*no space left")
	if got := l.report().Status; got != 1 {
		l.fatalf("the report has status %d", got)
	}
}

func TestSlowReaderIsBackpressure(t *testing.T) {
	testjob.SkipSlow(t)
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l, stdout := piped(t, with("-np", "3", "--hang-timeout", "2s", program(t, "probe"), "flood", "go")...)
		pids := l.ready(3)
		// Nobody reads for longer than the time-out and the lease.
		time.Sleep(3500 * time.Millisecond)
		l.signal(pids[1], syscall.SIGKILL)
		l.awaitStderr("rank 0 knows that 1 is dead", 1)
		l.awaitStderr("rank 1.* crashed", 1)
		var written int
		counters, _ := os.ReadFile(fmt.Sprintf("/proc/%d/io", pids[0]))
		if _, err := fmt.Sscanf(string(counters), "rchar: %d\nwchar: %d", new(int), &written); err == nil && written > 4<<20 {
			l.fatalf("rank 0 wrote %d bytes that nobody read", written)
		}
		l.release()
		if out, _ := io.ReadAll(stdout); !bytes.HasSuffix(out, []byte("\nlost [1]\n")) {
			l.fatalf("the output ends in %q", out[max(0, len(out)-20):])
		}
		l.exits(0).says("rank 1.* crashed")
	})
}

func TestOutputLostWithItsHostFailsTheJob(t *testing.T) {
	t.Parallel()
	// The output fits in the rank's pipe and the credit, but not in the credit alone.
	l, stdout := piped(t, "--ssh", program(t, "fakessh"), "-H", hostA, "-v",
		"sh", "-c", `echo ready 0 $PPID >&2; head -c 560000 /dev/zero`)
	agent := l.ready(1)[0]
	l.awaitStderr("rank 0 on .* has ended", 1)
	l.signal(agent, syscall.SIGKILL)
	l.awaitStderr("was lost", 1)
	_, _ = io.Copy(io.Discard, stdout)
	l.exits(1)
}

func TestBlockedReaderCannotHoldUpTheEnd(t *testing.T) {
	testjob.SkipSlow(t)
	t.Parallel()
	l, _ := piped(t, "-np", "2", "--timeout", "1", "--report", "report.json", "yes")
	<-l.ended
	l.awaitNothingLeft()
	if l.exits(124).report().Status != 124 {
		l.fatalf("want the status in the report")
	}
}

func TestJSONLog(t *testing.T) {
	t.Parallel()
	l := start(t, "-np", "3", "--log-format", "json", "-v", "--kill", "1@start", program(t, "probe"), "ring").exits(0).prints("lost [1]\n")
	type entry struct {
		Level, Message, Cause string
		Time                  time.Time
		Rank, Alive           int
	}
	var entries []entry
	for line := range strings.Lines(l.stderr.String()) {
		var e entry
		if err := json.Unmarshal([]byte(line), &e); err != nil || e.Message == "" || e.Time.IsZero() {
			l.fatalf("bad line %q: %v", line, err)
		}
		entries = append(entries, e)
	}
	if !slices.ContainsFunc(entries, func(e entry) bool {
		return e.Level == "warn" && e.Rank == 1 && e.Alive == 2 && strings.Contains(e.Cause, "SIGKILL")
	}) {
		l.fatalf("want the crash's fields")
	}
}
