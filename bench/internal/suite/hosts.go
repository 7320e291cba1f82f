package suite

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ftrun/ftrun/bench/internal/results"
	"github.com/ftrun/ftrun/bench/internal/testhosts"
)

const (
	// oneWayDelay is long beside all that a hop costs on one machine, so that a phase's
	// time counts the hops on its critical path.
	oneWayDelay = time.Millisecond
	// mapByHosts is how many hosts share the ranks when placements are compared.
	mapByHosts = 3
)

// placingFlags are those of ftrun that the suite sets itself for test hosts, or that would undo them.
var placingFlags = []string{"--ssh", "--ppn", "--map-by", "--net"}

// clusterOf returns the test hosts of a case of one of results.DelayMeasures.
func clusterOf(c results.Case) testhosts.Cluster {
	if c.Measure.MapBy() != "" {
		return testhosts.Cluster{Hosts: min(mapByHosts, c.Ranks), Delay: oneWayDelay}
	}
	return testhosts.Cluster{Hosts: c.Ranks, Delay: oneWayDelay}
}

// placeOnTestHosts returns the flags with which ftrun spreads a case over its test hosts.
func (r *runner) placeOnTestHosts(c results.Case) []string {
	flags := clusterOf(c).FtrunFlags(r.Self, c.Ranks)
	if policy := c.Measure.MapBy(); policy != "" {
		flags = append(flags, "--map-by", policy)
	}
	return flags
}

// executeOnTestHosts is execute on hosts that last as long as the command.
func (r *runner) executeOnTestHosts(ctx context.Context, cluster testhosts.Cluster, command []string, timeout time.Duration) (execution, error) {
	return executeWith(ctx, testhosts.Attributes(), cluster.Command(r.Self, command), timeout)
}

// prepareTestHosts leaves out the cases whose test hosts cannot be made.
func (r *runner) prepareTestHosts(ctx context.Context) {
	delayed := func(s Step) bool { return s.Measure.OnTestHosts() }
	r.leaveOut("Each larger job on test hosts", fmt.Errorf("there can be at most %d hosts", testhosts.MaxHosts), func(s Step) bool {
		return delayed(s) && clusterOf(s.Case).Hosts > testhosts.MaxHosts
	})
	if !slices.ContainsFunc(r.steps, delayed) {
		return
	}
	if err := r.tryTestHosts(ctx); err != nil && ctx.Err() == nil {
		r.leaveOut("The part with a delay between hosts", err, delayed)
	}
}

func (r *runner) tryTestHosts(ctx context.Context) error {
	if r.file.Machine.Cluster {
		return errors.New("it makes test hosts on one machine, and this is a cluster")
	}
	for _, flag := range placingFlags {
		if slices.Contains(r.FtrunFlags, flag) {
			return fmt.Errorf("it places its ranks itself, and %s was given", flag)
		}
	}
	if err := testhosts.Lacking(); err != nil {
		return err
	}
	if _, err := r.executeOnTestHosts(ctx, testhosts.Cluster{Hosts: 1}, []string{r.programs["ftrun"], "--version"}, r.Timeout+grace); err != nil {
		return fmt.Errorf("this machine refuses to make test hosts: %w", err)
	}
	return nil
}
