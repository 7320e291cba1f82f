package whole

import (
	"fmt"
	"iter"
	"path/filepath"
	"strings"
)

// inputFiles is how many text files there are for Lines to read.
const inputFiles = 3

const inputPrefix = "input-"

func inputPaths(dir string) (paths []string) {
	for i := range inputFiles {
		paths = append(paths, filepath.Join(dir, fmt.Sprint(inputPrefix, i)))
	}
	return paths
}

func (p Program) readsLines() bool {
	return contains(p.body, func(n *node) bool { return n.kind == lines })
}

// inputs yields the files that must be in dir before the first job, by path. Some are empty, or
// lack their last newline. No two lines are the same.
func (p Program) inputs(dir string) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		if !p.readsLines() {
			return
		}
		d := newDice(p.seed, 4)
		for file, path := range inputPaths(dir) {
			var text string
			for line := range d.IntN(6) {
				text += fmt.Sprint(file, " ", line, strings.Repeat("x", d.IntN(1<<d.IntN(7))), oneOf(d, "\n", "\r\n"))
			}
			if d.chance(0.3) {
				text = strings.TrimRight(text, "\r\n")
			}
			if !yield(path, []byte(text)) {
				return
			}
		}
	}
}
