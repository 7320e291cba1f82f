package main

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
)

// results is the directory of --results. A command's folder there is named after its
// text, as its records in the log are, so no edit of the file gives it to another command.
type results struct {
	dir string
	// repeats holds, by line, how many earlier commands have the same text, if any do.
	repeats map[int]int
}

func newResults(dir string, commands []cmdfile.Command) *results {
	r, seen := &results{dir, map[int]int{}}, make(map[string]int, len(commands))
	for _, c := range commands {
		if seen[c.Text] > 0 {
			r.repeats[c.Line] = seen[c.Text]
		}
		seen[c.Text]++
	}
	return r
}

var unsafeInName = regexp.MustCompile(`[^A-Za-z0-9=.]+`)

func (r *results) folder(c *cmdfile.Command) string {
	const longest = 80
	name := strings.Trim(unsafeInName.ReplaceAllString(c.Text[:min(len(c.Text), longest)], "_"), "_.")
	sum := sha256.Sum256([]byte(c.Text))
	name = fmt.Sprintf("%s-%x", cmp.Or(name, "command"), sum[:8])
	if earlier := r.repeats[c.Line]; earlier > 0 {
		name += fmt.Sprint("-", earlier+1)
	}
	return filepath.Join(r.dir, name)
}

// create returns the files for a command's standard output and error, for the caller to close
// even after an error. They are new, since an earlier attempt may still have the old ones open.
func (r *results) create(c *cmdfile.Command) (files []*os.File, err error) {
	folder := r.folder(c)
	if err := os.MkdirAll(folder, 0o777); err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(folder, "command"), []byte(c.Text+"\n"), 0o666); err != nil {
		return nil, err
	}
	for _, name := range []string{"stdout", "stderr"} {
		path := filepath.Join(folder, name)
		if err = os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return files, err
		}
		file, err := os.Create(path)
		if err != nil {
			return files, err
		}
		files = append(files, file)
	}
	return files, nil
}
