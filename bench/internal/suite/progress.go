package suite

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/ftrun/ftrun/bench/internal/report"
	"github.com/ftrun/ftrun/bench/internal/results"
)

// progress prints a line for each finished run. On a terminal it also shows the
// run under way. It draws only between runs, so that it takes no time from them.
type progress struct {
	out   io.Writer
	steps []Step
	start time.Time
	// took is how long the last run of each case was.
	took map[results.Case]time.Duration
}

// width returns the columns of the terminal, or zero if there is none.
func (p *progress) width() int {
	if file, ok := p.out.(*os.File); ok && os.Getenv("TERM") != "dumb" {
		if columns, _, err := term.GetSize(int(file.Fd())); err == nil {
			return columns
		}
	}
	return 0
}

func (p *progress) begin(i int) {
	if width := p.width(); width > 0 {
		line := fmt.Sprintf("%s %v, round %d ...", p.counter(i), p.steps[i].Case, p.steps[i].Round)
		if left, known := p.left(i); known {
			line += " about " + clock(left) + " left"
		}
		fmt.Fprint(p.out, line[:min(len(line), width-1)])
	}
}

func (p *progress) clear() {
	if p.width() > 0 {
		fmt.Fprint(p.out, "\r\x1b[K")
	}
}

func (p *progress) end(i int, run results.Run) {
	outcome := report.Quantity(run.Value, run.Unit)
	if run.Error != "" {
		outcome = "FAILED: " + strings.ReplaceAll(run.Error, "\n", "\n    ")
	}
	fmt.Fprintf(p.out, "%s %-32v %s\n", p.counter(i), run.Case, outcome)
}

func (p *progress) counter(i int) string {
	total := fmt.Sprint(len(p.steps))
	return fmt.Sprintf("[%*d/%s %s]", len(total), i+1, total, clock(time.Since(p.start)))
}

// left is known once every case that is still to come has run.
func (p *progress) left(i int) (left time.Duration, known bool) {
	for _, step := range p.steps[i:] {
		took, ok := p.took[step.Case]
		if !ok {
			return 0, false
		}
		left += took
	}
	return left, true
}

func clock(d time.Duration) string {
	seconds := int(d.Seconds())
	return fmt.Sprintf("%d:%02d", seconds/60, seconds%60)
}
