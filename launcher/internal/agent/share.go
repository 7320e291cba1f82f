package agent

import (
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// leastProcs leaves a processor for a rank's other goroutines while one of them
// polls the mesh. With only one, each message waits for the runtime.
const leastProcs = 2

// With more than crowd ranks to a processor, messages wait far longer for the kernel,
// and the threads of a second processor only add to that.
const crowd = 128

// hostProcs returns what the Go runtime makes of this host, a container's CPU quota
// included, and whatever $GOMAXPROCS says.
func hostProcs() int {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	runtime.SetDefaultGOMAXPROCS()
	return runtime.GOMAXPROCS(0)
}

// shares divides the host among its ranks.
type shares struct {
	link.Share
	ranks, procs int
	// cores holds the CPUs that the agent may use, by physical core.
	cores [][]int
	// given holds the variables of -x.
	given []string
	gpus  []gpuList
}

// cpus splits a core between ranks only if there are too few cores.
func (s shares) cpus(local int) []int {
	if s.ranks > len(s.cores) {
		return part(slices.Concat(s.cores...), local, s.ranks)
	}
	return slices.Sorted(slices.Values(slices.Concat(part(s.cores, local, s.ranks)...)))
}

func (s shares) environment(local int, env []string) []string {
	cpus := s.cpus(local)
	names := make([]string, len(cpus))
	for i, cpu := range cpus {
		names[i] = strconv.Itoa(cpu)
	}
	added := []string{"FTRUN_CPUS=" + strings.Join(names, ",")}
	usable := min(len(cpus), (s.procs+s.ranks-1)/s.ranks)
	if !slices.ContainsFunc(env, sets("GOMAXPROCS")) || slices.Contains(env, "GOMAXPROCS=") {
		procs := usable
		if s.ranks <= crowd*s.procs {
			procs = max(procs, leastProcs)
		}
		added = append(added, "GOMAXPROCS="+strconv.Itoa(procs))
	}
	if s.SplitCores && !slices.ContainsFunc(s.given, sets("OMP_NUM_THREADS")) {
		added = append(added, "OMP_NUM_THREADS="+strconv.Itoa(usable))
	}
	for _, list := range s.gpus {
		added = append(added, list.variable+"="+strings.Join(part(list.gpus, local, s.ranks), ","))
	}
	return lastOfEach(slices.Concat(env, added))
}

func sets(name string) func(pair string) bool {
	return func(pair string) bool { return strings.HasPrefix(pair, name+"=") }
}

// part returns the i-th of n even parts. Where there are too few items, neighbours
// get the same one.
func part[T any](items []T, i, n int) []T {
	first := i * len(items) / n
	return items[first:max(first+1, (i+1)*len(items)/n)]
}

// numberedCores stands in where the system does not say which CPUs are allowed.
func numberedCores() [][]int {
	cores := make([][]int, runtime.NumCPU())
	for i := range cores {
		cores[i] = []int{i}
	}
	return cores
}
