package keyed

import (
	"cmp"
	"fmt"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/keyed/internal/lines"
)

// Lines is a stage that calls f for each line of some text files, on exactly one rank. A line comes
// without its "\n" or "\r\n". If f calls [Program.Fail], the error gets the line's file and number.
//
// Each rank reads its own pieces, so all must see the files under these paths, with the same sizes
// and times of modification. A file that changes makes the job fail, as does one that has changed
// since the save from which the job goes on.
func (p *Program) Lines(paths []string, f func(line string)) error {
	if f == nil {
		p.failf(rank.ErrArgument, "the function of Lines is nil")
	}
	disk, plans := p.engine().Disk, codecOf[[]lines.File](p)
	description := fmt.Sprintf("Lines(%s)", lines.Describe(paths))
	filesOf := func(planned []byte) (files []lines.File) {
		p.Fail(plans.Restore(planned, &files))
		return files
	}
	if !p.over && p.failure == nil && p.journal.replayed < p.inherited {
		if recorded, planned, _ := p.journal.peek(); recorded == description {
			p.checkInherited(lines.Changed(disk, paths, filesOf(planned), p.w.Alive(), p.w.Rank()))
		}
	}
	reader := &lines.Reader{}
	defer reader.Close()
	return p.phases.run(description, func() ([]byte, error) {
		files, err := lines.Stat(disk, paths)
		if err != nil {
			return nil, fmt.Errorf("keyed: %w", err)
		}
		return store(plans, nil, files)
	}, func(planned []byte) work {
		reader.Init(disk, paths, filesOf(planned))
		return work{share: p.evenShares(reader.Size()), advance: func(c *cursor, items int) { p.readLines(reader, c, items, f) }}
	})
}

// checkInherited is a collective that refuses a save from an earlier job, if some rank has found a change
// in the files that it has read.
func (p *Program) checkInherited(change error) {
	var text string
	if change != nil {
		text = change.Error()
	}
	text, err := rank.Allreduce(p.w, text, func(a, b string) string { return cmp.Or(a, b) })
	if p.Fail(err); text != "" {
		p.failf(checkpoint.ErrOtherJob, "%s since the save in %s was made; remove the saves or choose another directory", text, p.job.Dir)
	}
}

func (p *Program) readLines(reader *lines.Reader, c *cursor, items int, f func(line string)) {
	for more := true; more; more = items > 0 && c.next < c.end && !p.phases.interrupted() {
		items--
		line, found, next, err := reader.Next(c.next, c.end)
		if c.next = next; err != nil {
			p.Fail(fmt.Errorf("keyed: %w", err))
		} else if found {
			if f(line); p.failure != nil {
				p.failure = fmt.Errorf("%s: %w", reader.Locate(), p.failure)
			}
		}
	}
}
