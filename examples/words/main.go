// Words counts the words of text files, and prints the most frequent.
//
//	ftrun -np 8 ./words [--top 10] [--out DIR] [--dir DIR] [--interval 10s] FILE...
//
// A word is a run of letters, marks and digits, in lower case.
package main

import (
	"bufio"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/keyed"
)

func separates(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !unicode.IsMark(r) }

type tally struct {
	word  string
	count int64
}

type summary struct {
	words, distinct int64
	top             []tally
}

// best returns the n most frequent words, and among equals the first in the alphabet.
func best(tallies []tally, n int) []tally {
	slices.SortFunc(tallies, func(a, b tally) int { return cmp.Or(cmp.Compare(b.count, a.count), cmp.Compare(a.word, b.word)) })
	return tallies[:min(n, len(tallies))]
}

// write puts each rank's counts in a file of its own. A crash may have it called again with fewer ranks,
// so it first removes the files that are there.
func write(w *rank.World, counts keyed.Counter[string], dir string) error {
	if w.Rank() == w.Alive()[0] {
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return err
		}
		old, _ := fs.Glob(os.DirFS(dir), "counts-*.tsv")
		for _, name := range old {
			if err := os.Remove(filepath.Join(dir, name)); err != nil {
				return err
			}
		}
	}
	if err := w.Barrier(); err != nil {
		return err
	}
	file, err := os.Create(filepath.Join(dir, fmt.Sprintf("counts-%d.tsv", w.Rank())))
	if err != nil {
		return err
	}
	out := bufio.NewWriter(file)
	for word, count := range counts.All() {
		fmt.Fprintf(out, "%s\t%d\n", word, count)
	}
	return errors.Join(out.Flush(), file.Sync(), file.Close())
}

type options struct {
	paths []string
	top   int
	out   string
}

func count(w *rank.World, p *keyed.Program, o options) (summary, error) {
	counts := keyed.NewCounter[string](p)
	err := p.Lines(o.paths, func(line string) {
		for word := range strings.FieldsFuncSeq(strings.ToLower(line), separates) {
			counts.Add(word)
		}
	})
	if err == nil && o.out != "" {
		_, err = keyed.Once(p, func() (bool, error) { return true, write(w, counts, o.out) })
	}
	if err != nil {
		return summary{}, err
	}
	all, err := keyed.Reduce(counts.Map, func(s *summary, word string, count int64) {
		s.words, s.distinct, s.top = s.words+count, s.distinct+1, append(s.top, tally{word, count})
		if len(s.top)/2 > o.top {
			s.top = best(s.top, o.top)
		}
	}, func(a, b summary) summary {
		return summary{a.words + b.words, a.distinct + b.distinct, best(slices.Concat(a.top, b.top), o.top)}
	})
	all.top = best(all.top, o.top)
	return all, err
}

func words(w *rank.World, job keyed.Job, o options) error {
	if len(o.paths) == 0 {
		return rank.WithExitCode(errors.New("name at least one file"), 2)
	} else if o.top < 0 {
		return rank.WithExitCode(fmt.Errorf("--top is %d, and must not be negative", o.top), 2)
	}
	job.Name, job.Params = "words", fmt.Sprintf("top %d, out %s", o.top, o.out)
	return keyed.Run(w, job, func(p *keyed.Program) error {
		all, err := count(w, p, o)
		var text strings.Builder
		fmt.Fprintf(&text, "%d words, %d distinct\n", all.words, all.distinct)
		for _, t := range all.top {
			fmt.Fprintf(&text, "%d %s\n", t.count, t.word)
		}
		w.SetResult(text.String())
		return err
	})
}

func main() {
	var job keyed.Job
	var o options
	flag.IntVar(&o.top, "top", 10, "how many words to print")
	flag.StringVar(&o.out, "out", "", "write all counts to files counts-RANK.tsv in this directory")
	flag.StringVar(&job.Dir, "dir", "", "save in this directory, and go on from there")
	flag.DurationVar(&job.Interval, "interval", 0, "the time between saves (default 10s)")
	flag.Parse()
	o.paths = flag.Args()
	rank.Main(func(w *rank.World) error { return words(w, job, o) })
}
