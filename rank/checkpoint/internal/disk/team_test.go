package disk

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/ftrun/ftrun/internal/lineage"
)

func TestOnlyAWholeClaimNamesATeam(t *testing.T) {
	team := Team{Lineage: lineage.Lineage{{Call: math.MaxUint64, Colour: 3}, {Call: 1 << 63, Colour: math.MaxInt}}, Steps: []int{0, 12}}
	claim := Claim("").next(Holder{Host: "a", Team: team})
	if got := claim.team(); !reflect.DeepEqual(got, team) || claim.Holder().Host != "a" {
		t.Fatalf("%q names %+v", claim, got)
	}
	for length := range len(claim) {
		if got := claim[:length].team(); got.Lineage != nil || got.Steps != nil {
			t.Errorf("%q names %+v", claim[:length], got)
		}
	}
}

func TestADeepTeamsClaimIsOurs(t *testing.T) {
	team := Team{Lineage: slices.Repeat(lineage.Lineage{{Call: 1}}, 50), Steps: make([]int, 50)}
	if claim := Claim("").next(Holder{Team: team}); !claim.ours() || len(claim.team().Lineage) != mostLevels {
		t.Errorf("%q is not read back", claim)
	}
}
