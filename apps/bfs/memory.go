package main

import (
	"fmt"
	"math"
	"os"
	"strconv"

	"github.com/ftrun/ftrun/apps/bfs/internal/kronecker"
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
)

// checkMemory refuses a scale that cannot fit. The kernel would otherwise kill
// one rank after another, and each time the rest would take on its share.
func checkMemory(scale uint, weighted bool, ranks int) error {
	local, err := strconv.Atoi(os.Getenv("FTRUN_LOCAL_SIZE"))
	if err != nil {
		local = 1
	}
	const gibibyte = 1 << 30
	arcs := math.Ldexp(2*kronecker.EdgeFactor, int(scale))
	needed, present := arcs*float64(partition.PeakArcBytes(weighted))*float64(local)/float64(ranks), float64(hostMemory())
	if present > 0 && needed > present {
		return fmt.Errorf("--scale %d needs more than %.0f GiB of memory on a host that has %.0f GiB: lower it, or add hosts",
			scale, needed/gibibyte, present/gibibyte)
	}
	return nil
}
