// Kmers counts the k-mers of noisy reads, links the frequent ones, and labels the graph's components.
package main

import (
	"flag"
	"fmt"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
)

const k, kMask, readLength, solid = 21, 1<<(2*21) - 1, 100, 3

func mix(x uint64) uint64 {
	x = (x + 0x9e3779b97f4a7c15) * 0xd6e8feb86659fd93
	x = (x ^ x>>32) * 0xd6e8feb86659fd93
	return x ^ x>>32
}

// eachKmer yields the k-mers of one read, in which one base in 200 is wrong.
func eachKmer(genome, read int, yield func(uint64)) {
	start, kmer := mix(uint64(read)<<32|1<<31)%uint64(genome-readLength), uint64(0)
	for i := range uint64(readLength) {
		base := mix(start+i) & 3
		if noise := mix(uint64(read+1)<<32 | i); noise%200 == 0 {
			base = (base + 1 + noise>>32%3) & 3
		}
		if kmer = (kmer<<2 | base) & kMask; i >= k-1 {
			yield(kmer)
		}
	}
}

// An edge leads from a k-mer to its successor e for e < 4, and else to its predecessor e-4.
type edge struct{ from, e uint64 }

func (d edge) to() uint64 {
	if d.e < 4 {
		return (d.from<<2 | d.e) & kMask
	}
	return d.from>>2 | (d.e-4)<<(2*k-2)
}

type node struct {
	label        uint64
	count, edges uint32
}

type summary struct{ distinct, solid, components, digest uint64 }

func (s *summary) add(kmer uint64, n node) {
	if s.distinct++; n.count >= solid {
		s.solid, s.digest = s.solid+1, s.digest+mix(kmer^n.label^uint64(n.count)<<48)
		if n.label == mix(kmer) {
			s.components++
		}
	}
}

func assemble(p *keyed.Program, genome int) (summary, error) {
	nodes := keyed.NewMap[uint64, node](p)
	count := keyed.Update(nodes, func(kmer uint64, n *node, by uint32) { n.label, n.count = mix(kmer), n.count+by })
	link := keyed.Update(nodes, func(_ uint64, n *node, e uint64) { n.edges |= 1 << e })
	ask := keyed.Lookup(nodes, func(_ uint64, n node, _ bool, d edge) {
		if n.count >= solid {
			link(d.from, d.e)
		}
	})
	var spread func(kmer uint64, n *node)
	relabel := keyed.Update(nodes, func(kmer uint64, n *node, label uint64) {
		if label < n.label {
			n.label = label
			spread(kmer, n)
		}
	})
	spread = func(kmer uint64, n *node) {
		for e := range uint64(8) {
			if n.edges>>e&1 == 1 {
				relabel(edge{kmer, e}.to(), n.label)
			}
		}
	}
	if err := p.Range(genome/10, func(read int) { eachKmer(genome, read, func(kmer uint64) { count(kmer, 1) }) }); err != nil {
		return summary{}, err
	}
	if err := nodes.Visit(func(kmer uint64, n *node) {
		for e := uint64(0); e < 8 && n.count >= solid; e++ {
			ask(edge{kmer, e}.to(), edge{kmer, e})
		}
	}); err != nil {
		return summary{}, err
	}
	if err := nodes.Visit(spread); err != nil {
		return summary{}, err
	}
	return keyed.Reduce(nodes, (*summary).add, func(a, b summary) summary {
		return summary{a.distinct + b.distinct, a.solid + b.solid, a.components + b.components, a.digest + b.digest}
	})
}

func kmers(w *rank.World, job keyed.Job, genome int) error {
	if genome <= readLength {
		return rank.WithExitCode(fmt.Errorf("--genome is %d, and must be over %d, the length of a read", genome, readLength), 2)
	}
	job.Name, job.Params = "kmers", fmt.Sprint("genome ", genome) // for recovery
	return keyed.Run(w, job, func(p *keyed.Program) error {
		all, err := assemble(p, genome)
		w.SetResult(fmt.Sprintf("%+v", all))
		return err
	})
}

func main() {
	var job keyed.Job
	genome := flag.Int("genome", 200_000, "the length of the genome, which the reads cover ten times")
	flag.StringVar(&job.Dir, "dir", "", "save in this directory, and go on from there")    // for recovery
	flag.DurationVar(&job.Interval, "interval", 0, "the time between saves (default 10s)") // for recovery
	flag.Parse()
	rank.Main(func(w *rank.World) error { return kmers(w, job, *genome) })
}
