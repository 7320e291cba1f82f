// Package results is the stored form of a suite's runs, and the figures that
// follow from them. A file holds only raw runs, so that tables and plots can
// always be made again.
package results

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Version is that of the format. It changes when a key goes or changes its
// meaning, or with new measures or variants, and not when a key is added.
const Version = 4

// A File is everything that one suite measured.
type File struct {
	Version int       `json:"version"`
	Started time.Time `json:"started"`
	Seconds float64   `json:"seconds"`
	// Complete is false while the suite runs, and after an interrupt.
	Complete bool `json:"complete"`
	// Quick marks runs that are too short for their times to mean anything.
	Quick    bool     `json:"quick"`
	Command  []string `json:"command"`
	Machine  Machine  `json:"machine"`
	Software Software `json:"software"`
	Workload Workload `json:"workload"`
	// Notes say what was left out, and why.
	Notes []string `json:"notes,omitempty"`
	Runs  []Run    `json:"runs"`
}

// Machine describes the host that ran the suite. What is unknown is zero.
type Machine struct {
	CPU         string `json:"cpu"`
	Cores       int    `json:"cores"`
	MemoryBytes uint64 `json:"memory_bytes"`
	OS          string `json:"os"`
	Arch        string `json:"arch"`
	Kernel      string `json:"kernel"`
	// Load is the one-minute load average before the first run.
	Load float64 `json:"load"`
	// Cluster says that the ranks may have run on other hosts.
	Cluster bool `json:"cluster"`
}

// Software holds versions. Those after Go are empty for what took no part.
type Software struct {
	Ftrun   string `json:"ftrun"`
	Go      string `json:"go"`
	OpenMPI string `json:"open_mpi,omitempty"`
	// CLibrary is ftrun's own.
	CLibrary string `json:"c_library,omitempty"`
	Python   string `json:"python,omitempty"`
	NumPy    string `json:"numpy,omitempty"`
	MPI4Py   string `json:"mpi4py,omitempty"`
}

// Workload is the input of workpool, bfs, scatter and count.
type Workload struct {
	Tree  string `json:"tree"`
	Scale int    `json:"scale"`
	Tasks int    `json:"tasks"`
	// Keys and Updates are zero before version 4.
	Keys    int `json:"keys,omitempty"`
	Updates int `json:"updates,omitempty"`
}

// Standard is the workload of a full suite.
var Standard = Workload{Tree: "T1L", Scale: 18, Tasks: 40_000_000, Keys: 1_000_000, Updates: 20_000_000}

// A Measure is a program with its arguments.
type Measure string

// The measures.
const (
	Latency   Measure = "latency"
	Bandwidth Measure = "bandwidth"
	Msgrate   Measure = "msgrate"
	Barrier   Measure = "barrier"
	Launch    Measure = "launch"
	Scatter   Measure = "scatter"
	Detect    Measure = "detect"
	Workpool  Measure = "workpool"
	BFS       Measure = "bfs"

	// Since version 2.
	Start           Measure = "start"
	Allreduce       Measure = "allreduce"
	Broadcast       Measure = "broadcast"
	Recover         Measure = "recover"
	Weighted        Measure = "bfs-weighted"
	AllreduceMemory Measure = "allreduce-memory"
	BroadcastMemory Measure = "broadcast-memory"
	AllgatherMemory Measure = "allgather-memory"

	// Since version 3: phases that are empty, that have a chain of four messages from each
	// rank, and one that has a single long chain.
	Phases        Measure = "phases"
	Chains        Measure = "chains"
	LongChain     Measure = "long-chain"
	DetectCrashes Measure = "detect-crashes"
	// These run on test hosts: Phases and Chains with a host for each rank, and Phases on a
	// few hosts with each way to place the ranks.
	DelayPhases Measure = "delay-phases"
	DelayChains Measure = "delay-chains"
	DelayBySlot Measure = "delay-by-slot"
	DelayByNode Measure = "delay-by-node"

	// Since version 4, in which Scatter also went from rank.Phase to rank.Handlers.
	Count Measure = "count"
	// These are an allreduce of 8 bytes and one of 1 MiB, in all rows of the job at once.
	RowsSmall Measure = "rows-small"
	RowsLarge Measure = "rows-large"
	// Map is one call of Python's ftrun.map with trivial tasks. It has no program in Go.
	Map Measure = "map"
)

// Measures lists them in the order in which they run.
var Measures = []Measure{
	Latency, Bandwidth, Msgrate, Barrier, Allreduce, Broadcast, RowsSmall, RowsLarge,
	AllreduceMemory, BroadcastMemory, AllgatherMemory,
	Recover, Launch, Start, Scatter, Count, Map, Phases, Chains, LongChain, DelayPhases, DelayChains, DelayBySlot, DelayByNode,
	Detect, DetectCrashes, Workpool, BFS, Weighted,
}

// DelayMeasures run on test hosts that have a delay between them.
var DelayMeasures = []Measure{DelayPhases, DelayChains, DelayBySlot, DelayByNode}

// OnTestHosts reports whether the measure is one of DelayMeasures.
func (m Measure) OnTestHosts() bool { return slices.Contains(DelayMeasures, m) }

// TimesPhases reports whether the measure runs ftbench phases.
func (m Measure) TimesPhases() bool {
	return m == Phases || m == Chains || m == LongChain || m.OnTestHosts()
}

// InRows reports whether the measure runs ftbench rows.
func (m Measure) InRows() bool { return m == RowsSmall || m == RowsLarge }

// MostRows is the number of rows in a job that is large enough.
const MostRows = 4

// Rows returns how many rows a job is split into. A small job has fewer, since a rank that is
// alone in its row sends nothing.
func Rows(ranks int) int { return min(max(ranks/2, 1), MostRows) }

// MapBy returns the value of ftrun's --map-by, for the two measures that compare them.
func (m Measure) MapBy() string {
	return map[Measure]string{DelayBySlot: "slot", DelayByNode: "node"}[m]
}

// MemoryMeasures have as their value a rank's peak memory over the size of a
// collective's result.
var MemoryMeasures = []Measure{AllreduceMemory, BroadcastMemory, AllgatherMemory}

// Collective returns what one of MemoryMeasures runs, and is empty for the others.
func (m Measure) Collective() string {
	if name, found := strings.CutSuffix(string(m), "-memory"); found {
		return name
	}
	return ""
}

// SearchesGraph reports whether the measure runs bfs.
func (m Measure) SearchesGraph() bool { return m == BFS || m == Weighted }

// Unit returns the unit of the measure's Run.Value.
func (m Measure) Unit() string {
	if m.TimesPhases() || m.InRows() {
		return "us"
	}
	return map[Measure]string{
		Latency: "us", Bandwidth: "MB/s", Msgrate: "msg/s", Barrier: "us", Launch: "s",
		Scatter: "tasks/s", Detect: "us", Workpool: "nodes/s", BFS: "edges/s", Weighted: "edges/s",
		Start: "s", Allreduce: "us", Broadcast: "us", Recover: "us", DetectCrashes: "us", Count: "updates/s",
		AllreduceMemory: "times", BroadcastMemory: "times", AllgatherMemory: "times", Map: "us",
	}[m]
}

// A Variant is one of the things compared.
type Variant string

// The variants: ftrun with each ring detector, Open MPI over TCP, and a plain Go loop.
const (
	FT     Variant = "ft"
	FS     Variant = "fs"
	MPI    Variant = "mpi"
	Serial Variant = "serial"

	// Since version 2: Open MPI with ULFM, both over shared memory, and Go
	// processes that do nothing.
	ULFM       Variant = "ulfm"
	SharedMPI  Variant = "mpi-shm"
	SharedULFM Variant = "ulfm-shm"
	Empty      Variant = "empty"

	// Since version 3: ftrun with the tree detector.
	Tree Variant = "tree"

	// Since version 4: the baseline of Count with software prefetching.
	PrefetchMPI       Variant = "mpi-prefetch"
	SharedPrefetchMPI Variant = "mpi-prefetch-shm"

	// Also since version 4: ftrun's bindings with the detector of FT, and the baselines of Python. Those
	// are mpi4py over TCP, and ProcessPoolExecutor with its defaults and with a good chunksize.
	C              Variant = "c"
	Python         Variant = "python"
	MPI4Py         Variant = "mpi4py"
	Futures        Variant = "futures"
	ChunkedFutures Variant = "futures-chunked"
)

// Variants lists them all.
var Variants = []Variant{
	FT, FS, Tree, MPI, PrefetchMPI, ULFM, SharedMPI, SharedPrefetchMPI, SharedULFM, Serial, Empty,
	C, Python, MPI4Py, Futures, ChunkedFutures,
}

// Detectors are the variants that run Go under ftrun. Each is a value of its --detector.
var Detectors = []Variant{FT, FS, Tree}

// Detector returns the value of --detector for a variant that runs under ftrun, and is empty for the others.
func (v Variant) Detector() string {
	switch {
	case slices.Contains(Detectors, v):
		return string(v)
	case v == C || v == Python:
		return string(FT)
	default:
		return ""
	}
}

// UsesFutures reports whether the variant is Python's ProcessPoolExecutor.
func (v Variant) UsesFutures() bool { return v == Futures || v == ChunkedFutures }

// UsesPython reports whether the variant runs a script.
func (v Variant) UsesPython() bool { return v == Python || v == MPI4Py || v.UsesFutures() }

// ForBindings reports whether the variant is a binding, or a baseline for nothing else.
func (v Variant) ForBindings() bool { return v == C || v.UsesPython() }

// UsesULFM reports whether the variant is Open MPI with fault tolerance.
func (v Variant) UsesULFM() bool { return v == ULFM || v == SharedULFM }

// UsesSharedMemory reports whether the variant is Open MPI without TCP.
func (v Variant) UsesSharedMemory() bool {
	return v == SharedMPI || v == SharedPrefetchMPI || v == SharedULFM
}

// Prefetches reports whether the variant is the baseline of Count with software prefetching.
func (v Variant) Prefetches() bool { return v == PrefetchMPI || v == SharedPrefetchMPI }

// UsesMPI reports whether the variant runs under mpirun.
func (v Variant) UsesMPI() bool {
	return v == MPI || v == SharedMPI || v == MPI4Py || v.Prefetches() || v.UsesULFM()
}

// A Case is what the repeats of a run have in common.
type Case struct {
	Measure Measure `json:"measure"`
	Variant Variant `json:"variant"`
	// Ranks is 1 for Serial.
	Ranks int `json:"ranks"`
	Kills int `json:"kills"`
}

// Of returns the case without kills. It ignores ranks for Serial.
func Of(m Measure, v Variant, ranks int) Case {
	if v == Serial {
		ranks = 1
	}
	return Case{Measure: m, Variant: v, Ranks: ranks}
}

// Killing returns the same case with that many ranks killed.
func (c Case) Killing(kills int) Case {
	c.Kills = kills
	return c
}

func (c Case) String() string {
	name := fmt.Sprintf("%s %s", c.Measure, c.Variant)
	if c.Variant != Serial {
		name += fmt.Sprintf(" -np %d", c.Ranks)
	}
	if c.Kills > 0 {
		name += fmt.Sprintf(", %d killed", c.Kills)
	}
	return name
}

// A Run is one execution of a case.
type Run struct {
	Case
	// Round counts from 1. Runs of one round are close in time, and ratios are
	// taken between them.
	Round   int      `json:"round"`
	Command []string `json:"command"`
	// Error says why the run failed. No figure of a failed run is used.
	Error string  `json:"error,omitempty"`
	Value float64 `json:"value"`
	Unit  string  `json:"unit"`
	// Seconds is what the program itself timed, and WallSeconds the whole job.
	Seconds     float64 `json:"seconds"`
	WallSeconds float64 `json:"wall_seconds"`
	// CPUSeconds is user and system time on the host of the suite.
	CPUSeconds float64 `json:"cpu_seconds"`

	// AllreduceMicros comes with Barrier, and BarrierMicros with the measures that time
	// phases. The next three come with Detect and DetectCrashes.
	AllreduceMicros  float64 `json:"allreduce_us,omitempty"`
	BarrierMicros    float64 `json:"barrier_us,omitempty"`
	HopsPerPhase     float64 `json:"hops_per_phase,omitempty"`
	BytesPerPhase    float64 `json:"bytes_per_phase,omitempty"`
	ClockErrorMicros float64 `json:"clock_error_us,omitempty"`

	// Hosts and OneWayMicros describe the test hosts of DelayMeasures.
	Hosts        int     `json:"hosts,omitempty"`
	OneWayMicros float64 `json:"one_way_us,omitempty"`

	// PeakBytes is the largest rank's. It is known of jobs under ftrun, and of all runs of Count.
	PeakBytes uint64 `json:"peak_bytes,omitempty"`

	// The rest is known only of jobs under ftrun.
	Crashed      []int  `json:"crashed,omitempty"`
	Phases       uint64 `json:"phases,omitempty"`
	Messages     uint64 `json:"messages,omitempty"`
	TokenHops    uint64 `json:"token_hops,omitempty"`
	BackupTokens uint64 `json:"backup_tokens,omitempty"`
	TokenBytes   uint64 `json:"token_bytes,omitempty"`
}
