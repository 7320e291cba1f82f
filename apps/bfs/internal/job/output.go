package job

import (
	"bufio"
	"cmp"
	"crypto/rand"
	"fmt"
	"math"
	"os"
	"slices"
	"sort"
	"strconv"
	"unsafe"

	"github.com/ftrun/ftrun/apps/bfs/internal/partition"
	"github.com/ftrun/ftrun/apps/bfs/internal/search"
	"github.com/ftrun/ftrun/internal/atomicfile"
	"github.com/ftrun/ftrun/rank"
)

// roundLines is about how many lines the writer holds at once, so that its
// memory does not grow with the whole graph.
const roundLines = 64 << 10

// A line of the output.
type line struct {
	label, parent uint64
	distance      search.Distance
}

// FormatDistance gives the fewest digits that read back as the same number.
func FormatDistance(d search.Distance) string { return string(appendDistance(nil, d)) }

func appendDistance(b []byte, d search.Distance) []byte {
	if d < 1<<53 && d == math.Floor(d) {
		return strconv.AppendUint(b, uint64(d), 10)
	}
	return strconv.AppendFloat(b, d, 'f', -1, 64)
}

func byLabel(a, b line) int { return cmp.Compare(a.label, b.label) }

// writer is the rank that writes the output.
func (j *job) writer() int { return j.w.Alive()[0] }

// checkOutput finds a bad path before the work, and not after it.
func (j *job) checkOutput() error {
	if j.Output == "" || j.w.Rank() != j.writer() {
		return nil
	}
	_, err := atomicfile.Check(j.Output)
	return j.outputError(err)
}

func (j *job) outputError(err error) error {
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", j.Output, atomicfile.Cause(err))
	}
	return nil
}

// write stores every reached vertex and its distance, in order. It succeeds
// only once all survivors know that the file is in place.
func (j *job) write() (err error) {
	if err := j.reserve(int64(j.reached) * int64(unsafe.Sizeof(line{}))); err != nil {
		return err
	}
	if j.draft == "" {
		if j.draft, err = rank.Broadcast(j.w, j.writer(), rand.Text()); err != nil {
			j.draft = ""
			return err
		}
	}
	j.Progress(Writing, 0)
	if j.w.Rank() == j.writer() {
		err = j.writeFile()
	} else {
		err = j.merge(func([]line) error { return nil })
	}
	if err != nil {
		return err
	}
	return j.w.Barrier()
}

func (j *job) writeFile() error {
	target, err := atomicfile.Check(j.Output)
	if err != nil {
		return j.outputError(err)
	}
	// A crash among the ranks is no fault of the file, and is returned as it is.
	var mergeErr error
	err = atomicfile.Write(target, ".bfs-"+j.draft+".tmp", func(file *os.File) error {
		if mergeErr = j.writeLines(file); mergeErr != nil {
			return mergeErr
		}
		return file.Sync()
	})
	return cmp.Or(mergeErr, j.outputError(err))
}

func (j *job) writeLines(file *os.File) error {
	text := bufio.NewWriterSize(file, 64<<10)
	var written uint64
	return j.merge(func(lines []line) error {
		for _, l := range lines {
			b := append(strconv.AppendUint(text.AvailableBuffer(), l.label, 10), ' ')
			if b = appendDistance(b, l.distance); j.Parents {
				b = strconv.AppendUint(append(b, ' '), l.parent, 10)
			}
			_, _ = text.Write(append(b, '\n')) // Flush reports an error.
		}
		err := text.Flush()
		written += uint64(len(lines))
		j.Progress(Writing, written)
		return j.outputError(err)
	})
}

// merge brings all ranks' lines to the writer in order, a round at a time. A
// round holds the labels below a bound that keeps every rank within its quota.
func (j *job) merge(emit func([]line) error) error {
	lines := make([]line, 0, j.reached)
	for slot := range partition.Slot(j.part.Len()) {
		if distance := j.search.Distance(slot); j.owns(slot) && distance != search.Unreached {
			l := line{label: j.part.Label(slot), distance: distance}
			if j.Parents {
				l.parent = j.parents[slot]
			}
			lines = append(lines, l)
		}
	}
	slices.SortFunc(lines, byLabel)
	quota := max(roundLines/len(j.w.Alive()), 256)
	for {
		own := uint64(math.MaxUint64)
		if len(lines) > quota {
			own = lines[quota].label
		}
		bound, err := rank.Allreduce(j.w, own, func(a, b uint64) uint64 { return min(a, b) })
		if err != nil {
			return err
		}
		n := sort.Search(len(lines), func(i int) bool { return lines[i].label >= bound })
		shares, err := rank.Gather(j.w, j.writer(), lines[:n])
		if err != nil {
			return err
		}
		round := slices.Concat(shares...)
		slices.SortFunc(round, byLabel)
		if err := emit(round); err != nil || bound == math.MaxUint64 {
			return err
		}
		lines = lines[n:]
	}
}
