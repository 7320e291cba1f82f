package pool

import (
	"slices"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/rank"
)

// A claim is an entry of a transfer table, without its task.
type claim struct {
	id  id
	net int64
	// digest is that of a held task. At most one rank holds each.
	digest uint64
}

// claimsPerRound keeps each message of an exchange far below the size limit.
const claimsPerRound = 1 << 20

// claimUnheld adds up the survivors' transfer tables. A task that was handed away and
// that nobody holds goes on a stack, and so do the seeds of lost ranks. A held task that
// nobody handed away came from a lost rank, and is an orphan.
//
// Nothing changes until the exchange has succeeded, so a crash during it needs no
// care. At the start all tables are empty, and this deals out the seeds.
func (k *worker[T]) claimUnheld() (err error) {
	var open []claim
	if k.seeds.owners == nil {
		k.record.Job, err = k.seeds.check(k.w)
		if team := engineOf(k.w).TeamRanks(); team != nil {
			// Teams with equal seeds may still run different tasks.
			k.record.Job ^= codec.DigestOf(team)
		}
	} else {
		open, err = k.exchangeClaims()
	}
	if err != nil {
		return err
	}
	k.rules.adopt(open)
	for _, c := range open {
		if e := k.transfers[c.id]; c.net < 0 && e.net < 0 {
			delete(k.transfers, c.id)
			k.arrived = append(k.arrived, item[T]{c.id, e.task})
		}
	}
	dealt := k.seeds.deal(k.w)
	k.stack.reserve(len(dealt))
	// The first seed goes on top, so that they start in their order.
	for _, i := range slices.Backward(dealt) {
		task, err := k.copier.clone(k.seeds.tasks[i])
		if err != nil {
			return err
		}
		if at := seedID(i); k.rules.isOrphan(at) {
			k.transfers.sent(item[T]{at, task})
		} else {
			k.stack.push(at, task)
		}
	}
	return nil
}

// exchangeClaims returns the claims that do not cancel among the survivors.
func (k *worker[T]) exchangeClaims() ([]claim, error) {
	total, err := rank.Allreduce(k.w, len(k.transfers), func(a, b int) int { return a + b })
	if err != nil {
		return nil, err
	}
	rounds := make([][]claim, (total+claimsPerRound-1)/claimsPerRound)
	for task, e := range k.transfers {
		c := claim{id: task, net: e.net}
		if e.net > 0 {
			if c.digest, err = k.copier.digest(e.task); err != nil {
				return nil, err
			}
		}
		round := task.low % uint64(len(rounds))
		rounds[round] = append(rounds[round], c)
	}
	var open []claim
	for _, mine := range rounds {
		slices.SortFunc(mine, func(a, b claim) int { return a.id.compare(b.id) })
		left, err := rank.Allreduce(k.w, mine, mergeClaims)
		if err != nil {
			return nil, err
		}
		open = append(open, left...)
	}
	return open, nil
}

// mergeClaims adds two sorted lists, and leaves out what cancels.
func mergeClaims(a, b []claim) []claim {
	merged := make([]claim, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch order := a[0].id.compare(b[0].id); {
		case order < 0:
			merged, a = append(merged, a[0]), a[1:]
		case order > 0:
			merged, b = append(merged, b[0]), b[1:]
		default:
			if net := a[0].net + b[0].net; net != 0 {
				merged = append(merged, claim{a[0].id, net, a[0].digest | b[0].digest})
			}
			a, b = a[1:], b[1:]
		}
	}
	return append(append(merged, a...), b...)
}
