package lineage

import "testing"

func TestRivals(t *testing.T) {
	own := Lineage{{1, 0}, {2, 5}}
	for name, c := range map[string]struct {
		other  Lineage
		colour int
		rivals bool
	}{
		"itself":           {own, 0, false},
		"the whole job":    {nil, 0, false},
		"its parent":       {own[:1], 0, false},
		"a later call":     {Lineage{{1, 0}, {3, 6}}, 0, false},
		"a sibling":        {Lineage{{1, 0}, {2, 6}}, 6, true},
		"a cousin":         {Lineage{{1, 7}, {4, 5}}, 7, true},
		"a team of a copy": {Lineage{{9, 7}, {2, 6}}, 0, false},
	} {
		if _, colour, rivals := own.Rivals(c.other); colour != c.colour || rivals != c.rivals {
			t.Errorf("%s: got colour %d, %t", name, colour, rivals)
		}
	}
}
