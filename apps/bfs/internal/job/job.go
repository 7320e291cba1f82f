// Package job takes a search from its input to its output, and starts over from
// what the survivors hold whenever ranks are lost.
package job

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/apps/bfs/internal/search"
	"github.com/ftrun/ftrun/rank"
)

// A Stage is a part of the job, named by the unit in which it counts progress.
type Stage string

// The stages, in order. Reloading takes the place of Loading once a crash has
// cost edges that were loaded.
const (
	Surveying  Stage = "edges surveyed"
	Loading    Stage = "edges read"
	Reloading  Stage = "edges read again"
	Linking    Stage = "vertices linked"
	Searching  Stage = "edges searched"
	Validating Stage = "edges validated"
	Writing    Stage = "vertices written"
)

// Options says what to do. It must be the same on every rank.
type Options struct {
	Input graph.Input
	// Undirected makes every edge go both ways and Directed one way, whatever the
	// input says.
	Undirected, Directed bool
	// Source is nil for the lowest vertex that has an edge to another.
	Source *uint64
	// Serial searches with a plain queue, in a job of one rank.
	Serial   bool
	Validate bool
	// Parents adds each vertex's parent to the output.
	Parents bool
	// Output is the file for the distances, or empty.
	Output string
	// Progress is called often with this rank's count in the current stage.
	Progress func(stage Stage, done uint64)
	// Reading, if set, is called often with the fraction that this rank has read of
	// its share of the input.
	Reading func(stage Stage, done float64)
}

// Result is the same on every survivor.
type Result struct {
	Vertices uint64          `json:"vertices"`
	Edges    uint64          `json:"edges"`
	Directed bool            `json:"directed"`
	Weighted bool            `json:"weighted"`
	Source   uint64          `json:"source"`
	Reached  uint64          `json:"reached"`
	Depth    search.Distance `json:"depth"`
	// Seconds is the time of the search and of every recovery since it began.
	Seconds     float64 `json:"seconds"`
	LoadSeconds float64 `json:"load_seconds"`
	// TraversedEdges counts the input's edges that leave a reached vertex.
	TraversedEdges uint64  `json:"traversed_edges"`
	TEPS           float64 `json:"teps"`
	// ScannedEdges is TraversedEdges plus the work that was corrected or redone.
	// Like Messages, it counts the survivors' work only.
	ScannedEdges uint64 `json:"scanned_edges"`
	Messages     uint64 `json:"messages"`
	Validated    bool   `json:"validated"`
	Ranks        int    `json:"ranks"`
	Crashed      []int  `json:"crashed"`
	// Format and Columns say how the input was read, and Notes what is in doubt.
	Format  string   `json:"format"`
	Columns []int    `json:"columns"`
	Notes   []string `json:"notes"`
}

type job struct {
	Options
	w      *rank.World
	info   graph.Info
	owners *partition.Owners
	part   *partition.Part
	search *search.Search
	// These are set by the first reading of the whole input.
	summary *edgeSummary
	edges   uint64
	notes   []string
	// reached counts this rank's vertices that have a distance, once the search is over.
	reached uint64
	// parents is indexed by slot, and set by validate.
	parents []uint64
	// watched is the size of the part at the last look at the memory left.
	watched int64
	// draft names the unfinished output, so that any rank can clear it away.
	draft string

	// loaded is set once a load has succeeded, and searchBegan once a link has.
	loaded, searchBegan  bool
	loadTime, searchTime time.Duration
}

// Run does the job, however many of the other ranks crash.
func Run(w *rank.World, options Options) (Result, error) { return newJob(w, options).run() }

func newJob(w *rank.World, options Options) *job {
	part := partition.NewPart(options.Input.Info().Weighted)
	j := &job{
		Options: options, w: w, info: options.Input.Info(),
		part: part, search: search.New(part, w.Rank()),
	}
	j.Undirected = j.Undirected || j.info.Undirected && !j.Directed
	return j
}

func (j *job) run() (Result, error) {
	if j.Source != nil && j.info.Declared > 0 && !j.info.Open && !j.info.Declares(*j.Source) {
		return Result{}, fmt.Errorf("%s: has no vertex %d to start from: its vertices are %d to %d",
			j.info.Name, *j.Source, j.info.First, j.info.First+j.info.Declared-1)
	}
	if err := cmp.Or(j.checkOutput(), j.checkKnownSize()); err != nil {
		return Result{}, err
	}
	// Every crash leaves fewer ranks, so this ends.
	for {
		if result, err := j.attempt(); !rank.IsCrash(err) {
			return result, err
		}
	}
}

// attempt makes only blocking calls that end in an agreement, so a crash stops
// every survivor at the same one.
func (j *job) attempt() (Result, error) {
	if err := j.timed(j.assign, j.load, j.link, func() error { return j.reserveForSlots(search.SlotBytes) }); err != nil {
		return Result{}, err
	}
	j.searchBegan = true
	if err := j.timed(j.runSearch); err != nil {
		return Result{}, err
	}
	result, err := j.summarise()
	if err == nil && (j.Validate || j.Parents) {
		err = j.validate()
		result.Validated = err == nil && j.Validate
	}
	if err == nil && j.Output != "" {
		err = j.write()
	}
	return result, err
}

// timed runs steps until one fails, and counts their time.
func (j *job) timed(steps ...func() error) error {
	clock, start := &j.loadTime, time.Now()
	if j.searchBegan {
		clock = &j.searchTime
	}
	defer func() { *clock += time.Since(start) }()
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (j *job) runSearch() error {
	slot, known := j.part.Find(j.source())
	if j.Serial {
		if known {
			j.search.RunSerial(slot)
			return nil
		}
		return j.unknownSource()
	}
	if known {
		j.search.Set(slot, 0)
	}
	return j.search.Run(j.w, j.owners.Hashed(), func(scanned uint64) { j.Progress(Searching, scanned) })
}

func (j *job) source() uint64 {
	switch {
	case j.Source != nil:
		return *j.Source
	case j.summary.LowestTail <= graph.MaxLabel:
		return j.summary.LowestTail
	case j.info.Declared > 0:
		return j.info.First
	}
	return j.summary.LowestLabel
}

// unknownSource includes the notes, since a file that was misread lacks the source too.
func (j *job) unknownSource() error {
	cause := fmt.Sprintf("%s: has no vertex %d to start from: no edge names it (the lowest vertex is %d)",
		j.info.Name, j.source(), j.summary.LowestLabel)
	return errors.New(strings.Join(append([]string{cause}, j.notes...), "\n"))
}

// owns reports whether a slot's vertex is this rank's, once the part is linked.
func (j *job) owns(slot partition.Slot) bool { return int(j.part.Homes[slot].Rank) == j.w.Rank() }
