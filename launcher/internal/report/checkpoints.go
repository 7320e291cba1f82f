package report

import (
	"maps"
	"slices"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// maxProblems bounds the report of a job whose disk keeps failing and recovering.
const maxProblems = 100

// Checkpoints sums up what package checkpoint did in a job and its teams.
type Checkpoints struct {
	// Saves counts those in memory, and SaveSeconds is how long they held up the steps.
	Saves       int     `json:"saves"`
	SaveSeconds float64 `json:"save_seconds"`
	DiskSaves   int     `json:"disk_saves"`
	// DiskStep is the newest step of the whole job known to be on disk, or zero. Teams
	// count steps of their own, which are left out.
	DiskStep int `json:"disk_step"`
	// Unfinished says that the job, or a team, saved and stopped.
	Unfinished bool `json:"unfinished"`
	// Restores begins with the one that gave the job its first state.
	Restores []Restore `json:"restores"`
	Problems []string  `json:"problems"`
}

// Restore is one time that the job or a team took up a saved state, or its start.
type Restore struct {
	// Team is empty for the whole job.
	Team   string `json:"team,omitempty"`
	Step   int    `json:"step"`
	Source string `json:"source"`
	// Seconds is when it ended.
	Seconds     float64 `json:"seconds"`
	TookSeconds float64 `json:"took_seconds"`
}

// A CheckpointLog merges the ranks' reports. Every survivor of the job, or of one team,
// reports the same entries in the same order, so each counts when the first rank reports it.
type CheckpointLog struct {
	summary *Checkpoints
	saving  time.Duration
	// told counts each rank's entries in a series, and known is the most of any rank.
	told  map[teller]int
	known map[series]int
	// job is the whole job's state, and teams holds those of the teams that save on disk. No
	// entry says that a team is lost, but the job's next entry shows that all have ended.
	job   diskState
	teams map[string]diskState
	// teamOf holds the team of each rank's last entry.
	teamOf map[int]string
}

// A series is the entries of a team between two crashes. Each crash begins a new one, so that
// a lost rank's last entries hide no later ones. A team that is formed again goes on counting.
type series struct {
	team string
	lost int
}

type teller struct {
	series
	rank int
}

// A diskState is what the job, or a team, has on disk.
type diskState struct {
	step            int
	hasDir, stopped bool
}

func (d diskState) after(c control.Checkpoint) diskState {
	switch c.Kind {
	case control.CheckpointWritten:
		d.step = c.Step
	case control.CheckpointRestored:
		if d.hasDir = c.HasDir; c.From != control.FromMemory {
			d.step = c.Step
		}
	case control.CheckpointStopped:
		d.stopped = true
	case control.CheckpointReturned:
		d = diskState{}
	}
	return d
}

// Add takes a rank's next entry, at a time since the start of ftrun, and reports
// whether it is new.
func (l *CheckpointLog) Add(rank int, c control.Checkpoint, at time.Duration) bool {
	if c.Kind == control.CheckpointAbandoned {
		return false
	}
	if l.summary == nil {
		l.summary = &Checkpoints{Restores: []Restore{}, Problems: []string{}}
		l.told, l.known, l.teams, l.teamOf = map[teller]int{}, map[series]int{}, map[string]diskState{}, map[int]string{}
	}
	l.teamOf[rank] = c.Team
	from := teller{series{c.Team, c.Lost}, rank}
	if l.told[from]++; l.told[from] <= l.known[from.series] {
		return false
	}
	l.known[from.series]++
	if c.Team == "" {
		l.job = l.job.after(c)
		l.summary.DiskStep = l.job.step
		maps.DeleteFunc(l.teams, func(_ string, d diskState) bool { return !d.stopped })
	} else if team := l.teams[c.Team].after(c); team.hasDir {
		l.teams[c.Team] = team
	} else {
		delete(l.teams, c.Team)
	}
	switch s := l.summary; c.Kind {
	case control.CheckpointSaved:
		s.Saves++
		l.saving += c.Duration
		s.SaveSeconds = seconds(l.saving)
	case control.CheckpointWritten:
		s.DiskSaves++
	case control.CheckpointRestored:
		s.Restores = append(s.Restores, Restore{c.Team, c.Step, string(c.From), seconds(at), seconds(c.Duration)})
	case control.CheckpointStopped:
		s.Unfinished = true
	case control.CheckpointProblem:
		if len(s.Problems) < maxProblems {
			s.Problems = append(s.Problems, CheckpointText(c))
		}
	}
	return true
}

// CheckpointText returns an entry's text, after the name of its team if it has one.
func CheckpointText(c control.Checkpoint) string {
	if c.Team == "" {
		return c.Text
	}
	return c.Team + ": " + c.Text
}

func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

// SavesOnTerm reports whether some ranks may answer SIGTERM by saving on disk.
func (l *CheckpointLog) SavesOnTerm() bool { return l.job.hasDir || len(l.teams) > 0 }

// TeamHasStopped reports whether a team has saved and stopped, and so is ending the job.
func (l *CheckpointLog) TeamHasStopped() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(l.teams)), func(d diskState) bool { return d.stopped })
}

// An Unsaved is the job, or a team, that saves on disk but has not saved and stopped.
type Unsaved struct {
	// Team is empty for the whole job.
	Team string
	// DiskStep is its newest step known to be on disk.
	DiskStep int
}

// Unsaved lists the job first, and then the teams by name. It leaves out a team whose
// ranks have all gone on to others, and the job if any team has saved and stopped, since
// the job's own saves may then be those of a call that has long returned.
func (l *CheckpointLog) Unsaved() (unsaved []Unsaved) {
	if l.job.hasDir && !l.summary.Unfinished {
		unsaved = append(unsaved, Unsaved{DiskStep: l.job.step})
	}
	for _, name := range slices.Compact(slices.Sorted(maps.Values(l.teamOf))) {
		if team := l.teams[name]; team.hasDir && !team.stopped {
			unsaved = append(unsaved, Unsaved{name, team.step})
		}
	}
	return unsaved
}

// Summary returns nil if no rank has told of anything.
func (l *CheckpointLog) Summary() *Checkpoints { return l.summary }
