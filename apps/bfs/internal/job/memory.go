package job

import (
	"fmt"
	"os"
	"strconv"

	"github.com/ftrun/ftrun/apps/bfs/internal/memory"
	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/rank"
)

// growthStep is how much a part may grow between two looks at the memory left.
const growthStep = 8 << 20

func (j *job) checkMemory(own, onHost int64) error {
	if err := memory.Check(own, onHost); err != nil {
		return fmt.Errorf("%s %w", j.info.Name, err)
	}
	return nil
}

// checkKnownSize refuses at once a graph that is sure to be too large.
func (j *job) checkKnownSize() error {
	local, err := strconv.Atoi(os.Getenv("FTRUN_LOCAL_SIZE"))
	if err != nil {
		local = 1
	}
	own := int64(j.info.Edges) / int64(j.w.Size()) * partition.PeakArcBytes(j.info.Weighted)
	if j.Undirected {
		own *= 2
	}
	if own < growthStep {
		return nil
	}
	return j.checkMemory(own, own*int64(local))
}

// watchGrowth is called often while the part grows.
func (j *job) watchGrowth() error {
	size := j.part.GrowingBytes()
	if size < j.watched+growthStep && size >= j.watched {
		return nil
	}
	j.watched = size
	need := j.part.RegrowBytes() + growthStep
	return j.checkMemory(need, need)
}

// reserve checks that every rank can take the bytes that it is about to. The ranks
// on one host take them at the same time, so they must add them up first.
func (j *job) reserve(bytes int64) error {
	type claim struct {
		host  string
		bytes int64
	}
	host, _ := os.Hostname()
	// Small jobs, which are all latency, are spared the list of claims.
	total, err := rank.Allreduce(j.w, bytes, func(a, b int64) int64 { return a + b })
	if err != nil || total < growthStep {
		return err
	}
	claims, err := rank.Allgather(j.w, claim{host, bytes})
	if err != nil {
		return err
	}
	var onHost int64
	for _, c := range claims {
		if c.host == host {
			onHost += c.bytes
		}
	}
	if err := j.checkMemory(bytes, onHost); err != nil {
		return err
	}
	// No rank may take its bytes while another still counts them as to come.
	return j.w.Barrier()
}

// reserveForSlots is reserve for arrays that have an entry for each slot.
func (j *job) reserveForSlots(bytes int64) error { return j.reserve(bytes * int64(j.part.Len())) }
