package whole

import "slices"

// traffic says where the messages of a keyed stage go. No map has two roles, so the stage's
// outcome does not depend on their order.
type traffic struct {
	input uint64
	// credited maps get updates, asked gets look-ups, and inserted gets inserts. The last two may be nil.
	credited        []ledger
	asked, inserted ledger
}

// newTraffic keeps changes away from the map that is read.
func newTraffic(n *node, x uint64, ledgers []ledger, read int) traffic {
	t := traffic{input: x, asked: ledgers[read], credited: slices.Concat(ledgers[read+1:], ledgers[:read])}
	if len(t.credited) > 1 && n.has("Insert") {
		t.inserted, t.credited = t.credited[0], t.credited[1:]
	}
	return t
}

// A credit is added to an entry, whose handler then sends another, so many times.
type credit struct {
	amount uint64
	hops   int
}

// A query is answered with a credit. It is not flat.
type query struct{ words []uint64 }

// item is the function of every stage that sends.
func (k *keyedProgram) item(number uint64) {
	h := mix(k.input, number)
	k.call(h, func() {
		k.sendCredit(credit{h, int(h >> 8 % 3)})
		switch choice := h >> 16 % 4; {
		case choice == 0:
			k.sendBurst(h)
		case choice == 1 && k.asked != nil:
			k.asked.ask(h>>24, query{[]uint64{h, number}})
		case choice == 2 && k.inserted != nil:
			k.inserted.insert(h>>24, k.input)
		}
	})
}

func (k *keyedProgram) sendCredit(c credit) {
	k.credited[c.amount>>32%uint64(len(k.credited))].credit(c.amount>>40, c)
}

// forward is what a handler does with a credit that it has added.
func (k *keyedProgram) forward(c credit) {
	if c.hops > 0 {
		k.sendCredit(credit{mix(c.amount, 1), c.hops - 1})
	}
}

// sendBurst sends messages that must be handled in order, to a key that gets no others.
func (k *keyedProgram) sendBurst(burst uint64) {
	for turn := range 4 {
		if k.sendsKeyed(); burst>>(24+turn)&1 == 0 {
			k.flatTurn(burst, turn)
		} else {
			k.listTurn(burst, []int{turn})
		}
	}
}
