package report

import (
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// maxProblems bounds the report of a job whose disk keeps failing and recovering.
const maxProblems = 100

// Checkpoints sums up what package checkpoint did in a job.
type Checkpoints struct {
	// Saves counts those in memory, and SaveSeconds is how long they held up the steps.
	Saves       int     `json:"saves"`
	SaveSeconds float64 `json:"save_seconds"`
	DiskSaves   int     `json:"disk_saves"`
	// DiskStep is the newest step known to be on disk, or zero.
	DiskStep int `json:"disk_step"`
	// Unfinished says that the job saved and stopped.
	Unfinished bool `json:"unfinished"`
	// Restores begins with the one that gave the job its first state.
	Restores []Restore `json:"restores"`
	Problems []string  `json:"problems"`
}

// Restore is one time that the job took up a saved state, or its start.
type Restore struct {
	Step   int    `json:"step"`
	Source string `json:"source"`
	// Seconds is when it ended.
	Seconds     float64 `json:"seconds"`
	TookSeconds float64 `json:"took_seconds"`
}

// A CheckpointLog merges the ranks' reports. Every survivor reports the same entries
// in the same order, so each counts when the first rank reports it.
type CheckpointLog struct {
	summary *Checkpoints
	saving  time.Duration
	hasDir  bool
	// told counts each rank's entries since its last crash. known is the most of any
	// rank, by the number lost, so that a lost rank's last entries hide no later ones.
	told  map[int]position
	known map[int]int
}

type position struct{ lost, entries int }

// Add takes a rank's next entry, at a time since the start of ftrun, and reports
// whether it is new.
func (l *CheckpointLog) Add(rank int, c control.Checkpoint, at time.Duration) bool {
	if c.Kind == control.CheckpointAbandoned {
		return false
	}
	if l.summary == nil {
		l.summary, l.told, l.known = &Checkpoints{Restores: []Restore{}, Problems: []string{}}, map[int]position{}, map[int]int{}
	}
	told := l.told[rank]
	if told.lost != c.Lost {
		told = position{lost: c.Lost}
	}
	told.entries++
	if l.told[rank] = told; told.entries <= l.known[c.Lost] {
		return false
	}
	l.known[c.Lost]++
	switch s := l.summary; c.Kind {
	case control.CheckpointSaved:
		s.Saves++
		l.saving += c.Duration
		s.SaveSeconds = seconds(l.saving)
	case control.CheckpointWritten:
		s.DiskSaves++
		s.DiskStep = c.Step
	case control.CheckpointRestored:
		s.Restores = append(s.Restores, Restore{c.Step, string(c.From), seconds(at), seconds(c.Duration)})
		if l.hasDir = c.HasDir; c.From != control.FromMemory {
			s.DiskStep = c.Step
		}
	case control.CheckpointStopped:
		s.Unfinished = true
	case control.CheckpointProblem:
		if len(s.Problems) < maxProblems {
			s.Problems = append(s.Problems, c.Text)
		}
	}
	return true
}

func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

// SavesOnTerm reports whether the ranks answer SIGTERM by saving on disk.
func (l *CheckpointLog) SavesOnTerm() bool { return l.hasDir }

// Summary returns nil if no rank has told of anything.
func (l *CheckpointLog) Summary() *Checkpoints { return l.summary }
