package disk

import (
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/lineage"
)

// A Team is what a claim says of a Run in a team. It is zero for any other.
type Team struct {
	Lineage lineage.Lineage
	// Steps holds those of the Runs around the team, the outermost first.
	Steps []int
}

// mostLevels keeps a claim short enough.
const mostLevels = 5

// line follows the first of a claim. Its length depends only on the nesting.
func (t Team) line() string {
	if t.Lineage == nil {
		return ""
	}
	text := "teams"
	for _, l := range t.Lineage[:min(len(t.Lineage), mostLevels)] {
		text += fmt.Sprintf(" %016x:%016x", l.Call, l.Colour)
	}
	for _, step := range t.Steps[:min(len(t.Steps), mostLevels)] {
		text += fmt.Sprintf(" %016x", step)
	}
	return fmt.Sprintf("%s, checksum %08x\n", text, crc32.ChecksumIEEE([]byte(text)))
}

// team is zero too if a kill or a loss of power has torn the line.
func (c Claim) team() (t Team) {
	_, line, _ := strings.Cut(string(c), "\n")
	text, _, _ := strings.Cut(line, ",")
	for field := range strings.FieldsSeq(text) {
		var first, second uint64
		switch n, _ := fmt.Sscanf(field, "%x:%x", &first, &second); n {
		case 1:
			t.Steps = append(t.Steps, int(first))
		case 2:
			t.Lineage = append(t.Lineage, lineage.Level{Call: first, Colour: int(second)})
		}
	}
	if t.Lineage == nil || !strings.HasPrefix(line, t.line()) {
		return Team{}
	}
	return t
}

// refuse returns why this team must not go on from what the last one to claim dir has left there.
// A lock would show that only while both are at work.
func (t Team) refuse(last Team, dir string) error {
	if own, other, rivals := t.Lineage.Rivals(last.Lineage); rivals {
		return fmt.Errorf("%w: teams %d and %d both use %s; give each its own directory", ErrOtherJob, min(own, other), max(own, other), dir)
	}
	if shared := min(len(t.Steps), len(last.Steps)); slices.Compare(last.Steps[:shared], t.Steps[:shared]) > 0 {
		return fmt.Errorf("%w: a team has used %s in a later step of the Run around it; remove it, and give each step its own directory", ErrOtherJob, dir)
	}
	return nil
}
