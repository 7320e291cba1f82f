package whole

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/internal/rig/simdisk"
	"github.com/ftrun/ftrun/internal/simulator"
	"github.com/ftrun/ftrun/rank"
)

// A job is one launch of a program under the simulator. Only the goroutine whose turn it
// is uses it.
type job struct {
	*trial
	config  simulator.Config
	kills   []kill
	signals []signal
	// stopAt and cleanUpAt, if not zero, are the events at which the launcher is killed, and
	// at which all lock files are removed.
	stopAt, cleanUpAt int
	// faults holds those of each rank's disk, and then of the launcher's.
	faults []simdisk.Faults

	ranks     []*observedRank
	mounts    []*simdisk.Mount
	events    int
	decisions decisions
	// worked counts the pieces of work of all ranks.
	worked          int
	stoppedBySignal bool
	// orderDue says that the coordinator is to have the ranks save and stop, and orderedToStop that it has.
	orderDue, orderedToStop bool
}

// A kill comes a delay after a rank has reached some point for the nth time.
type kill struct {
	rank, victim int
	point        point
	nth          int
	delay        time.Duration
}

type point int

const (
	// atBorder lies between two calls of the program, and atSend before a ring's send.
	atBorder point = iota
	atSend
	// The next two follow an agreement inside a call, which the rank may be alone to have seen
	// succeed: it enters a map, or reports on a save or a restore.
	atMap
	atCheckpoint
	// atWork ends a piece of work that a save may follow. The rest begin the activities of a
	// keyed program, and atResend ends its own too.
	atWork
	atStageSave
	atResend
	atRestore
	// atSplit comes just before groups or teams are made, and atPart before a node in one of them.
	atSplit
	atPart
	points
)

// calmJob is one rank to which nothing happens.
func (t *trial) calmJob() *job {
	return &job{trial: t, config: simulator.Config{Ranks: 1, Calm: true, Spared: []int{0}}, faults: make([]simdisk.Faults, 2)}
}

func (p Program) pickDetector(d dice) control.Detector {
	return cmp.Or(p.detector, oneOf(d, control.FaultTolerant, control.Tree))
}

// randomJob aims its kills by how often a rank reaches each point without any.
func (t *trial) randomJob(reached [points]int) *job {
	if t.program.onHosts {
		return t.jobOnHosts()
	}
	borders := reached[atBorder]
	ranks := oneOf(t.dice, 1, 2, 2, 3, 3, 3, 3, 3, 4, 4, 4, 5, 6, 6+t.IntN(12)*t.IntN(2)*t.IntN(2))
	if Splits(t.program.seed) {
		ranks += t.IntN(4)
	}
	spared := t.IntN(ranks)
	j := &job{trial: t, faults: make([]simdisk.Faults, ranks+1), config: simulator.Config{
		Seed: t.Uint64(), Ranks: ranks, Hosts: 1 + t.IntN(ranks), Eager: t.chance(0.1), Calm: t.chance(0.05),
		Detector: t.program.pickDetector(t.dice), ByNode: t.chance(0.5), Spared: []int{spared}, Span: 25 * borders,
	}}
	if t.chance(0.1) {
		j.addOutages()
	} else if t.chance(0.3) {
		j.addHostFaults(t.IntN(j.config.Hosts))
	}
	for _, victim := range t.Perm(ranks)[:t.IntN(min(ranks, 4))+1] {
		k := kill{rank: victim, victim: victim, point: atBorder, nth: 1 + t.IntN(borders)}
		switch inner := oneOf(t.dice, atMap, atCheckpoint); t.IntN(14) {
		case 0, 1, 2:
			j.config.RandomCrashes++
			continue
		case 3:
			k.nth = max(borders-t.IntN(4), 1)
		case 4, 5:
			k.rank = t.IntN(ranks)
		case 6, 7, 8, 9:
			if reached[atSend] > 0 {
				k.point, k.nth = atSend, 1+t.IntN(reached[atSend])
			}
		case 10, 11:
			// The first rank is the first to see a verdict.
			if reached[inner] > 0 {
				k = kill{point: inner, nth: 1 + t.IntN(reached[inner])}
			}
		}
		if t.chance(0.5) && k.point == atBorder {
			k.delay = time.Duration(float64(time.Microsecond) * math.Pow(1e5, t.Float64()))
		}
		if k.victim != spared {
			j.kills = append(j.kills, k)
		}
	}
	if reached[atWork] > 0 {
		j.aimAtWork(reached)
	}
	if reached[atSplit] > 0 {
		j.aimAtParts(reached)
	}
	return j
}

// aimAtParts moves many kills into splits, groups and teams. With a delay, some ranks may finish the
// call that the crash interrupts on others.
func (j *job) aimAtParts(reached [points]int) {
	for i, k := range j.kills {
		if at := oneOf(j.dice, atSplit, atPart, atPart); reached[at] > 0 && j.chance(0.6) {
			// A rank among several does only some of the pieces.
			j.kills[i] = kill{k.victim, k.victim, at, 1 + j.IntN(1+reached[at]/2), j.span(100*time.Nanosecond, 3*time.Millisecond)}
		}
	}
}

// aimAtWork moves most kills into the stages, saves and restores of keyed programs, and into the
// steps that end when a save is due. Those have few borders.
func (j *job) aimAtWork(reached [points]int) {
	for i, k := range j.kills {
		k.rank, k.point, k.delay = k.victim, oneOf(j.dice, atWork, atStageSave, atResend), 0
		switch {
		case i > 0 && reached[atStageSave] > 0 && j.chance(0.4):
			k.point, k.nth = atRestore, 1
		case reached[k.point] == 0 || j.kills[i].point == atSend || j.chance(0.25):
			continue
		case k.point == atWork:
			k.nth = 1 + j.IntN(1+reached[atWork]/(1+j.IntN(j.config.Ranks)))
		default:
			// The sleeps of several ranks overlap, so they save less often than one.
			k.nth = 1 + j.IntN(1+reached[k.point]/(1+j.IntN(2)))
		}
		if j.chance(0.6) {
			k.delay = j.span(time.Microsecond, 3*time.Millisecond)
		}
		j.kills[i] = k
	}
}

func (j *job) String() string {
	c := j.config
	return fmt.Sprintf("%d ranks on %d hosts, by node %t, detector %s, %d random crashes, faults %+v, time limit %v, kills %+v, signals %+v, stop at event %d, clean-up at event %d, disk faults %+v",
		c.Ranks, c.Hosts, c.ByNode, c.Detector, c.RandomCrashes, c.Faults, c.TimeLimit, j.kills, j.signals, j.stopAt, j.cleanUpAt, j.faults)
}

const (
	// The limits are far beyond what any program needs.
	timeout   = 2 * time.Hour
	maxEvents = 3_000_000
)

func (j *job) run(t *testing.T) (simulator.Result, error) {
	j.log("JOB: %v", j)
	c := j.config
	j.ranks, j.mounts = make([]*observedRank, c.Ranks), make([]*simdisk.Mount, c.Ranks+1)
	for r := range j.ranks {
		j.ranks[r] = &observedRank{job: j, rank: r, stories: map[uint64][]string{0: nil}}
	}
	c.Main, c.Disk, c.Stop, c.Crashed, c.Observe = j.main, j.mount, j.stop, j.crashed, j.observe
	c.SaveAndStop = j.saveAndStop
	c.Timeout, c.MaxEvents, c.Transcript, c.Stderr = timeout, maxEvents, j.transcript, warnings{j.trial}
	result, err := simulator.Run(t, c)
	if err == nil {
		err = j.checkOneStory(result.Crashed)
	}
	j.countIf("a crash under the tree detector", c.Detector == control.Tree && len(result.Crashed) > 0)
	j.countIf("a crash among ranks that are placed by node", c.ByNode && c.Hosts > 1 && c.Ranks > c.Hosts && len(result.Crashed) > 0)
	j.blame(j.checkCancellation(result.Failure))
	return result, err
}

func (j *job) main(ctx context.Context, self int) error {
	r := j.ranks[self]
	r.inProcess = control.InProcessFrom(ctx)
	watched := r.inProcess
	watched.Conn, watched.Signals = watchedConn{r.inProcess.Conn, r}, &r.signalled
	return rank.Run(control.WithInProcess(ctx, watched), func(w *rank.World) error {
		r.w = w
		return j.program.play(w, storeDir, r)
	})
}

func (j *job) mount(rank int, turn func() bool) fsys.FS {
	i := rank
	if rank == simulator.Launcher {
		i = j.config.Ranks
	}
	j.mounts[i] = j.disk.Mount(rank, j.faults[i], turn)
	return j.mounts[i]
}

func (j *job) stop() bool {
	if j.events++; j.events%32 == 0 && j.takesWrites() && len(j.faultsOf(simulator.LauncherStall)) == 0 {
		j.blame(j.store.checkSynced())
	}
	if j.events == j.cleanUpAt {
		j.removeLockFiles()
	}
	return j.violation != nil || j.events == j.stopAt
}

func (j *job) crashed(rank int) {
	if j.decisions.concludedAt == 0 {
		j.ranks[rank].countDeath()
	}
	if j.ranks[rank].dead = true; j.mounts[rank] != nil {
		j.mounts[rank].Die()
	}
}

func (j *job) injected(fault string) bool {
	return slices.ContainsFunc(j.mounts, func(m *simdisk.Mount) bool { return m != nil && m.Injected[fault] > 0 })
}

func (j *job) takesWrites() bool { return !j.injected("a write error") && !j.injected("a full disk") }

// checkOneStory compares the crashes that the survivors' loops have caught.
func (j *job) checkOneStory(crashed []int) error {
	// A rank that is stopped on a lost host has crashed, and may not be dead yet.
	survivors := slices.DeleteFunc(slices.Clone(j.ranks), func(r *observedRank) bool { return r.dead || slices.Contains(crashed, r.rank) })
	firstIn := map[uint64]*observedRank{}
	for _, r := range survivors {
		for _, team := range slices.Sorted(maps.Keys(r.stories)) {
			firstIn[team] = cmp.Or(firstIn[team], r)
			if first := firstIn[team]; !slices.Equal(first.stories[team], r.stories[team]) {
				return fmt.Errorf("two stories: rank %d caught %q, and rank %d %q", first.rank, first.stories[team], r.rank, r.stories[team])
			}
		}
	}
	return nil
}

// warnings passes the launcher's own lines to the transcript. The rest of its standard
// error holds stacks, whose addresses differ from run to run.
type warnings struct{ *trial }

func (w warnings) Write(text []byte) (int, error) {
	if bytes.HasPrefix(text, []byte("ftrun:")) {
		w.log("%s", bytes.TrimSpace(text))
	}
	return len(text), nil
}

func (t *trial) blame(err error) { t.violation = cmp.Or(t.violation, err) }

func (t *trial) log(format string, args ...any) {
	if t.transcript != nil {
		_, _ = io.WriteString(t.transcript, fmt.Sprintf(format, args...)+"\n")
	}
}
