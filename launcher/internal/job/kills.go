package job

import (
	"cmp"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/kill"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// An injector carries out --kill, but for the orders that have a point, which it
// leaves to the agents.
type injector struct {
	coordinator *coordinator.Coordinator
	loop        *Loop
	agents      *agents

	specs  []kill.Spec
	orders []kill.Order
	fired  []bool
	// timed holds the orders that wait for their time, earliest first.
	timed []kill.Order
	// origin is what they count from, or zero until that is known.
	origin time.Time
}

func newInjector(config *Config, c *coordinator.Coordinator, l *Loop, all *agents) *injector {
	k := &injector{coordinator: c, loop: l, agents: all, specs: config.Kills, orders: kill.Plan(config.Kills, len(c.Job.Ranks), config.Seed)}
	k.fired = make([]bool, len(k.orders))
	k.timed = slices.DeleteFunc(slices.Clone(k.orders), func(order kill.Order) bool { return order.Point != "" })
	slices.SortStableFunc(k.timed, func(a, b kill.Order) int { return cmp.Compare(a.After, b.After) })
	return k
}

func (k *injector) markFired(ids []int) {
	for _, id := range ids {
		if id >= 0 && id < len(k.fired) {
			k.fired[id] = true
		}
	}
}

func (k *injector) arm(origin time.Time) {
	k.origin = origin
	k.fireLater()
}

func (k *injector) fireLater() {
	if len(k.timed) > 0 {
		k.loop.After(k.timed[0].After-time.Since(k.origin), k.fire)
	}
}

func (k *injector) fire() {
	if k.coordinator.Failure() != nil || k.coordinator.Job.Stage == coordinator.Returned {
		return
	}
	due := map[*host][]kill.Order{}
	for elapsed := time.Since(k.origin); len(k.timed) > 0 && k.timed[0].After <= elapsed; k.timed = k.timed[1:] {
		h := k.agents.of(k.timed[0].Rank)
		due[h] = append(due[h], k.timed[0])
	}
	for h, orders := range due {
		h.outbox.Send(link.ToAgent{Kill: orders})
	}
	k.fireLater()
}

// logUnfired keeps a test from passing because its crash never happened.
func (k *injector) logUnfired(log zerolog.Logger) {
	missed, points := make([][]int, len(k.specs)), make([]control.Point, len(k.specs))
	for _, order := range k.orders {
		if !k.fired[order.ID] {
			missed[order.Spec], points[order.Spec] = append(missed[order.Spec], order.Rank), order.Point
		}
	}
	for i, ranks := range missed {
		if ranks != nil {
			slices.Sort(ranks)
			reason := "ended first"
			switch points[i] {
			case control.PointToken:
				reason = "never held the token"
			case control.PointAnnounce:
				reason = "never announced"
			}
			log.Warn().Str("kill", k.specs[i].Text).Ints("ranks", ranks).
				Msgf("--kill %s never fired for %s, which %s", k.specs[i].Text, coordinator.RankList(ranks), reason)
		}
	}
}
