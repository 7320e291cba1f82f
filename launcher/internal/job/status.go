package job

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

const (
	// statusDelay keeps the status line out of short jobs.
	statusDelay = time.Second
	// dumpLimit bounds the wait for the ranks' answers.
	dumpLimit = time.Second
)

func (j *job) showStatus() {
	// A program without the library has nothing to show, and may own the screen.
	expected := j.library.used || j.library.linked || j.routes == nil
	if !j.console.ShowsStatus() || j.suspend != nil || j.ending.failure != nil {
		return
	}
	if elapsed := time.Since(j.Began); expected && elapsed >= statusDelay {
		j.console.Status(j.statusLine(elapsed))
	} else {
		j.console.Status("")
	}
}

func (j *job) statusLine(elapsed time.Duration) string {
	line := fmt.Sprintf("ftrun: %v", elapsed.Truncate(time.Second))
	if j.routes == nil {
		return line + " | starting the hosts' agents"
	}
	line += fmt.Sprintf(" | %d/%d alive", j.deaths.alive, len(j.ranks))
	if j.stage < joined {
		return line + fmt.Sprintf(", %d yet to join", j.behind[joined])
	}
	var active int
	var rate, progress float64
	var unit string
	for _, r := range j.ranks {
		if r.gone {
			continue
		}
		if r.outcome == nil && (r.status.Active || r.statusAt == 0) {
			active++
		}
		rate += r.rate
		progress += float64(r.status.Progress)
		if unit == "" {
			unit = r.status.ProgressUnit
		}
	}
	line += fmt.Sprintf(", %d active | %s msg/s", active, shortNumber(rate))
	if progress != 0 || unit != "" {
		line += strings.TrimRight(fmt.Sprintf(" | %s %s", shortNumber(progress), printable(unit)), " ")
	}
	return line + j.schedulerStatus()
}

// A dump answers "why has my job not ended?".
type dump struct {
	query   uint64
	overdue bool
	// then, if set, runs after the dump is printed.
	then func()
}

func (j *job) startDump(then func()) {
	if j.dump != nil && then == nil {
		return
	}
	d := &dump{query: j.query(), then: then}
	j.dump = d
	j.after(dumpLimit, func() { d.overdue = true })
}

func (j *job) dumpWhenAnswered() {
	d := j.dump
	if d == nil || !d.overdue && slices.ContainsFunc(j.ranks, func(r *rank) bool { return j.owesAnswer(r, d) }) {
		return
	}
	j.dump = nil
	var states []string
	var holders []int
	ranksIn := map[string][]int{}
	for _, r := range j.ranks {
		state := j.describe(r, d)
		if ranksIn[state] == nil {
			states = append(states, state)
		}
		ranksIn[state] = append(ranksIn[state], r.number)
		if r.working() && r.status.HoldsToken {
			holders = append(holders, r.number)
		}
	}
	j.log.Info().Msgf("after %v, %d of %d ranks are alive", time.Since(j.Began).Round(100*time.Millisecond), j.deaths.alive, len(j.ranks))
	for _, state := range states {
		j.log.Info().Ints("ranks", ranksIn[state]).Str("state", state).Msgf("  %s: %s", rankList(ranksIn[state]), state)
	}
	j.logLaggards()
	if holders != nil {
		j.log.Info().Ints("token", holders).Msgf("  the token is held by %s", rankList(holders))
	} else if slices.ContainsFunc(j.ranks, (*rank).inPhase) {
		j.log.Info().Ints("token", nil).Msg("  the token is on its way between two ranks")
	}
	if j.looksDeadlocked(d) {
		j.log.Info().Msg("  every rank waits for another: unless a message is on its way, this is a deadlock")
	}
	if j.ending.concluded && !j.ending.filesWritten {
		j.log.Info().Msg("  the job's output is waiting for its reader")
	}
	if d.then != nil {
		d.then()
	}
}

func (r *rank) working() bool { return !r.gone && r.outcome == nil }

func (r *rank) inPhase() bool { return r.working() && strings.HasPrefix(r.status.Call, "Phase") }

// looksDeadlocked leaves out a job whose ranks all wait in a phase, since that ends it.
func (j *job) looksDeadlocked(d *dump) bool {
	mayGoOn := func(r *rank) bool { return r.working() && (r.status.Active || j.owesAnswer(r, d)) }
	outsidePhase := func(r *rank) bool { return r.working() && !r.inPhase() }
	return j.stage == joined && !slices.ContainsFunc(j.ranks, mayGoOn) && slices.ContainsFunc(j.ranks, outsidePhase)
}

// logLaggards names the ranks at which a token may wait without their knowing it.
func (j *job) logLaggards() {
	var latest uint64
	for _, r := range j.ranks {
		latest = max(latest, r.status.Phases)
	}
	var laggards []int
	for _, r := range j.ranks {
		if r.working() && r.status.Phases < latest {
			laggards = append(laggards, r.number)
		}
	}
	if laggards != nil {
		j.log.Info().Ints("ranks", laggards).Uint64("phase", latest).Msgf("  phase %d has yet to begin on %s", latest, rankList(laggards))
	}
}

func (j *job) owesAnswer(r *rank, d *dump) bool {
	return !r.gone && r.stage >= greeted && r.answered < d.query
}

func (j *job) describe(r *rank, d *dump) string {
	var state string
	switch call := printable(r.status.Call); {
	case r.crashed:
		return "crashed"
	case r.gone:
		return "exited"
	case r.host.state < hostSurveyed:
		return fmt.Sprintf("not started, because host %s has not answered", r.host.Name)
	case r.stage == unborn:
		return "not started yet"
	case r.stage == spawned:
		return "running, without having called rank.Main"
	case j.stage == returned:
		return "returned, but not yet exited"
	case r.stage == returned:
		state = "returned, and waiting for the others"
	case j.stage == listening && r.stage < joined:
		state = "connecting to the other ranks"
	case j.stage < joined:
		state = "waiting for the others to start"
	case call == "":
		state = "active in the program's own code"
	case r.status.Active:
		state = "active in " + call
	default:
		state = "waiting in " + call
	}
	if j.owesAnswer(r, d) {
		return fmt.Sprintf("not answering for %v, last seen %s", time.Since(r.heardAt).Round(time.Second), state)
	}
	return state
}

// rankList writes ascending ranks as --kill takes them, such as "ranks 0,5-9".
func rankList(ranks []int) string {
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

// shortNumber writes 1234567 as 1.2M.
func shortNumber(n float64) string {
	if n < 999.5 {
		return fmt.Sprintf("%.0f", n)
	}
	const prefixes = "kMGTPE"
	i := 0
	for n /= 1000; n >= 999.95 && i < len(prefixes)-1; n /= 1000 {
		i++
	}
	return fmt.Sprintf("%.1f%c", n, prefixes[i])
}

// printable keeps a program's text from moving the cursor.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, text)
}
