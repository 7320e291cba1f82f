// Words counts the words of text files, and prints the most frequent.
//
//	ftrun -np 8 ./words [--top 10] [--dir DIR] [--interval 10s] FILE...
//
// A word is a run of letters, marks and digits, in lower case.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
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

func count(p *keyed.Program, paths []string, top int) (summary, error) {
	counts := keyed.NewCounter[string](p)
	err := p.Lines(paths, func(line string) {
		for word := range strings.FieldsFuncSeq(strings.ToLower(line), separates) {
			counts.Add(word)
		}
	})
	if err != nil {
		return summary{}, err
	}
	all, err := keyed.Reduce(counts.Map, func(s *summary, word string, count int64) {
		s.words, s.distinct, s.top = s.words+count, s.distinct+1, append(s.top, tally{word, count})
		if len(s.top)/2 > top {
			s.top = best(s.top, top)
		}
	}, func(a, b summary) summary {
		return summary{a.words + b.words, a.distinct + b.distinct, best(slices.Concat(a.top, b.top), top)}
	})
	all.top = best(all.top, top)
	return all, err
}

func words(w *rank.World, job keyed.Job, paths []string, top int) error {
	if len(paths) == 0 {
		return rank.WithExitCode(errors.New("name at least one file"), 2)
	} else if top < 0 {
		return rank.WithExitCode(fmt.Errorf("--top is %d, and must not be negative", top), 2)
	}
	job.Name, job.Params = "words", fmt.Sprint("top ", top)
	return keyed.Run(w, job, func(p *keyed.Program) error {
		all, err := count(p, paths, top)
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
	top := flag.Int("top", 10, "how many words to print")
	flag.StringVar(&job.Dir, "dir", "", "save in this directory, and go on from there")
	flag.DurationVar(&job.Interval, "interval", 0, "the time between saves (default 10s)")
	flag.Parse()
	rank.Main(func(w *rank.World) error { return words(w, job, flag.Args(), *top) })
}
