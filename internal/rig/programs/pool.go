package programs

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/rig/programs/oracle"
)

// A task's words are the Value of its key.
type task struct {
	words []uint64
	depth int
}

// A poolRun counts how often each task has begun, on any rank.
type poolRun struct{ runs map[oracle.Node]uint64 }

// seeds returns a rank's seeds. The odd rank has one of its own, near the end.
func (p *player) seeds(c call) (seeds []oracle.Node) {
	depth := 0
	if c.count <= 4 {
		depth = 4 - c.count/2 - c.form%2
	}
	for i := range c.count {
		seeds = append(seeds, oracle.Node{Key: oracle.ID(int(p.seed), p.round, i), Depth: depth})
	}
	if c.kind == oddPool && p.self == c.root {
		seeds[max(c.count-c.length, 0)].Key++
	}
	return seeds
}

// pool runs a job whose result lists the tasks that count.
func (p *player) pool(c call) (outcome string, err error) {
	if p.pools[p.round] == nil {
		p.pools[p.round] = &poolRun{map[oracle.Node]uint64{}}
	}
	seeds := p.seeds(c)
	job := pool.Job[task, []oracle.Visit]{
		Run: func(t task, visits *[]oracle.Visit, spawn func(task)) error {
			*visits = append(*visits, p.visit(c, seeds, t, spawn))
			return nil
		},
		Combine: func(a, b []oracle.Visit) []oracle.Visit { return append(a, b...) },
	}
	for _, seed := range seeds {
		job.Seeds = append(job.Seeds, task{oracle.Value(seed.Key, c.length), seed.Depth})
	}
	var visits []oracle.Visit
	var stats pool.Stats
	err = p.blocking("a pool", func() (err error) {
		visits, stats, err = pool.Run(p.w, job)
		return err
	})
	for i, seed := range seeds {
		p.must(oracle.CheckValue(job.Seeds[i].words, seed.Key, c.length))
	}
	lost := slices.DeleteFunc(p.w.Lost(), func(r int) bool { return p.job.IsLost(p.self, r) })
	if len(lost) > 0 {
		p.must(p.job.Lose(p.self, lost))
	}
	odd := c.kind == oddPool && !p.job.IsLost(p.self, c.root) && p.ranks-len(p.job.Lost(p.self)) > 1
	if errors.Is(err, pool.ErrNotDeterministic) {
		p.require(odd || (c.kind == ficklePool && len(lost) > 0), "the pool never blames a deterministic job", err)
		p.reached["the pool refuses: "+string(c.kind)]++
		return fmt.Sprint(lost, err), nil
	} else if err != nil {
		return "", err
	}
	p.require(!odd, "the pool notices seeds that differ", nil)
	p.must(oracle.CheckTree(seeds, visits))
	var tasks int64
	for _, n := range stats.Tasks {
		tasks += n
	}
	p.require(tasks == int64(len(visits)), "Stats counts each task once", nil)
	p.count("a pool recovers after steals", len(lost) > 0 && stats.Steals > 0)
	var digest uint64
	for _, v := range visits {
		digest = oracle.ID(digest, v.Key, v.Whim)
	}
	return fmt.Sprint(lost, digest, stats), nil
}

// visit runs a task. It builds each child in its own payload.
func (p *player) visit(c call, seeds []oracle.Node, t task, spawn func(task)) oracle.Visit {
	p.require(len(t.words) > 0, "a task arrives whole", nil)
	v := oracle.Visit{Node: oracle.Node{Key: t.words[0], Depth: t.depth}}
	p.must(oracle.CheckValue(t.words, v.Key, c.length))
	runs := p.pools[p.round].runs
	if c.kind == ficklePool {
		v.Whim = runs[v.Node]
	}
	p.count("a task runs again", runs[v.Node] > 0)
	runs[v.Node]++
	for _, child := range v.Children() {
		copy(t.words, oracle.Value(child.Key, c.length))
		spawn(task{t.words, child.Depth})
	}
	oracle.Wipe(t.words)
	switch {
	case c.kind == longPool && v.Node == seeds[0] && p.ranks > 1:
		p.sleepWhile(func() error {
			if p.job.AnyDead() || p.cancelling || !slices.ContainsFunc(seeds, func(s oracle.Node) bool { return runs[s] == 0 }) {
				return nil
			}
			return errors.New("needless wait: seeds lie behind a long task while other ranks are idle")
		})
	case c.count < 100 && p.chance(0.5):
		p.nap(p.pause() / 10)
	}
	return v
}
