package job

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/set"
)

// statusDelay keeps the status line out of short jobs.
const statusDelay = time.Second

// A monitor keeps what the ranks say of their work, and shows it in the status line
// and the status dump.
type monitor struct {
	began  time.Time
	job    *coordinator.Job
	agents *agents
	log    zerolog.Logger
	ranks  []*rank
}

type rank struct {
	*coordinator.Rank
	status control.Status
	// statusAt is on the agent's clock, and heardAt on the launcher's.
	statusAt time.Duration
	heardAt  time.Time
	// rate is messages sent a second, between the last two statuses.
	rate float64
}

func newMonitor(config *Config, job *coordinator.Job, all *agents, log zerolog.Logger) *monitor {
	m := &monitor{began: config.Began, job: job, agents: all, log: log}
	for _, r := range job.Ranks {
		m.ranks = append(m.ranks, &rank{Rank: r})
	}
	return m
}

func (m *monitor) hear(relayed *coordinator.Relayed) {
	r, at := m.ranks[relayed.Rank], relayed.Uptime
	if relayed.Message.Hello != nil || relayed.Message.Status != nil {
		r.heardAt = time.Now()
	}
	if returned := relayed.Message.Returned; returned != nil {
		r.status, r.rate = returned.Status, 0
	}
	if status := relayed.Message.Status; status != nil && r.Outcome == nil {
		if r.statusAt != 0 && at > r.statusAt && status.Sent >= r.status.Sent {
			r.rate = float64(status.Sent-r.status.Sent) / (at - r.statusAt).Seconds()
		}
		r.status, r.statusAt = *status, at
	}
}

// statusLine ends with the task scheduler's counts. It is empty for a program without
// the library, which has nothing to show and may own the screen.
func (m *monitor) statusLine(tasks string) string {
	elapsed := time.Since(m.began)
	if elapsed < statusDelay || m.job.Started && !m.job.LibraryUsed && !m.job.LibraryLinked {
		return ""
	}
	line := fmt.Sprintf("ftrun: %v", elapsed.Truncate(time.Second))
	if !m.job.Started {
		return line + " | starting the hosts' agents"
	}
	line += fmt.Sprintf(" | %d/%d alive", m.job.Alive(), len(m.ranks))
	if m.job.Stage < coordinator.Joined {
		return line + fmt.Sprintf(", %d yet to join", m.job.Behind[coordinator.Joined])
	}
	var active int
	var rate, progress float64
	var unit string
	for _, r := range m.ranks {
		if r.Gone {
			continue
		}
		if r.Outcome == nil && (r.status.Active || r.statusAt == 0) {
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
		line += strings.TrimRight(fmt.Sprintf(" | %s %s", shortNumber(progress), coordinator.Printable(unit)), " ")
	}
	if tasks != "" {
		line += " | " + tasks
	}
	return line
}

// dump answers "why has my job not ended?", from the ranks' answers to a query.
func (m *monitor) dump(query uint64, tasks []string, awaitsReader bool) {
	var states []string
	var holders []int
	ranksIn := map[string][]int{}
	for _, r := range m.ranks {
		state := m.describe(r, query)
		if ranksIn[state] == nil {
			states = append(states, state)
		}
		ranksIn[state] = append(ranksIn[state], r.Number)
		if r.working() && r.status.HoldsToken {
			holders = append(holders, r.Number)
		}
	}
	m.log.Info().Msgf("after %v, %d of %d ranks are alive", time.Since(m.began).Round(100*time.Millisecond), m.job.Alive(), len(m.ranks))
	for _, state := range states {
		m.log.Info().Ints("ranks", ranksIn[state]).Str("state", state).Msgf("  %s: %s", coordinator.RankList(ranksIn[state]), state)
	}
	for _, task := range tasks {
		m.log.Info().Msg("  " + task)
	}
	m.logToken(holders, m.logLaggards())
	if m.looksDeadlocked(query) {
		m.log.Info().Msg("  every rank waits for another: unless a message is on its way, this is a deadlock")
	}
	if awaitsReader {
		m.log.Info().Msg("  the job's output is waiting for its reader")
	}
}

// logToken says where the detection of a phase's end stands.
func (m *monitor) logToken(holders, laggards []int) {
	held, moving := "the token is held by", "the token is on its way between two ranks"
	if m.job.Detector == control.Tree {
		held, moving, holders = "the wave waits for", "the wave is on its way, or the next is about to open", set.Of(append(holders, laggards...)...)
	}
	if len(holders) > 0 {
		m.log.Info().Ints("token", holders).Msgf("  %s %s", held, coordinator.RankList(holders))
	} else if slices.ContainsFunc(m.ranks, (*rank).inPhase) {
		m.log.Info().Ints("token", nil).Msg("  " + moving)
	}
}

func (r *rank) working() bool { return !r.Gone && r.Outcome == nil }

func (r *rank) inPhase() bool { return r.working() && strings.HasPrefix(r.status.Call, "Phase") }

// looksDeadlocked leaves out a job whose ranks all wait in a phase, since that ends it.
func (m *monitor) looksDeadlocked(query uint64) bool {
	mayGoOn := func(r *rank) bool { return r.working() && (r.status.Active || r.OwesAnswer(query)) }
	outsidePhase := func(r *rank) bool { return r.working() && !r.inPhase() }
	return m.job.Stage == coordinator.Joined && !slices.ContainsFunc(m.ranks, mayGoOn) && slices.ContainsFunc(m.ranks, outsidePhase)
}

// logLaggards names the ranks at which a token may wait without their knowing it, and
// returns them.
func (m *monitor) logLaggards() []int {
	// Each team counts its own phases.
	latest := map[string]uint64{}
	for _, r := range m.ranks {
		if r.status.Team == "" || r.working() {
			latest[r.status.Team] = max(latest[r.status.Team], r.phases())
		}
	}
	var all []int
	laggards := map[string][]int{}
	for _, r := range m.ranks {
		if team := r.status.Team; r.working() && r.phases() < latest[team] {
			all, laggards[team] = append(all, r.Number), append(laggards[team], r.Number)
		}
	}
	for _, team := range slices.Sorted(maps.Keys(laggards)) {
		m.log.Info().Ints("ranks", laggards[team]).Uint64("phase", latest[team]).
			Msgf("  phase %d has yet to begin on %s%s", latest[team], coordinator.RankList(laggards[team]), inTeam(team))
	}
	return all
}

// phases counts those that the rank has begun in its present team, or else in the whole job.
func (r *rank) phases() uint64 { return r.status.Phases - r.status.OtherPhases }

func inTeam(team string) string {
	if team == "" {
		return ""
	}
	return ", in " + coordinator.Printable(team)
}

func (m *monitor) describe(r *rank, query uint64) string {
	var state string
	switch call := coordinator.Printable(r.status.Call); {
	case r.Crashed:
		return "crashed"
	case r.Gone:
		return "exited"
	case m.agents.of(r.Number).machine == nil:
		return fmt.Sprintf("not started, because host %s has not answered", r.Host.Name)
	case r.Stage == coordinator.Unstarted:
		return "not started yet"
	case r.Stage == coordinator.Spawned:
		return "running, without having called rank.Main"
	case m.job.Stage == coordinator.Returned:
		return "returned, but not yet exited"
	case r.Stage == coordinator.Returned:
		state = "returned, and waiting for the others"
	case m.job.Stage == coordinator.Listening && r.Stage < coordinator.Joined:
		state = "connecting to the other ranks"
	case m.job.Stage < coordinator.Joined:
		state = "waiting for the others to start"
	case call == "":
		state = "active in the program's own code"
	case r.status.Active:
		state = "active in " + call
	default:
		state = "waiting in " + call
	}
	if state += inTeam(r.status.Team); r.OwesAnswer(query) {
		return fmt.Sprintf("not answering for %v, last seen %s", time.Since(r.heardAt).Round(time.Second), state)
	}
	return state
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
