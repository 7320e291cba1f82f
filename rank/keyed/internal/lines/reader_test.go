package lines_test

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/fsys"
	"github.com/ftrun/ftrun/rank/keyed/internal/lines"
)

// randomFiles returns their paths, and their lines as package bufio reads them.
func randomFiles(t *testing.T, random *rand.Rand, dir string) (paths, all []string) {
	// The long pieces cross the bounds of a read.
	pieces := []string{"\n", "\n", "\r\n", "\r", "a", "bc", "\x00", strings.Repeat("long", 1500), strings.Repeat("é", 2047)}
	pieces = pieces[:len(pieces)-2*random.IntN(2)]
	for i := range 1 + random.IntN(4) {
		text := ""
		for range random.IntN(12) {
			text += pieces[random.IntN(len(pieces))]
		}
		paths = append(paths, filepath.Join(dir, fmt.Sprint(i)))
		if err := os.WriteFile(paths[i], []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		scanner := bufio.NewScanner(strings.NewReader(text))
		for scanner.Buffer(nil, 1<<20); scanner.Scan(); {
			all = append(all, scanner.Text())
		}
	}
	return paths, all
}

func TestAnyCutGivesEachLineOnce(t *testing.T) {
	dir := t.TempDir()
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		paths, want := randomFiles(t, random, dir)
		// Stat would refuse some of these for how they begin.
		var files []lines.File
		for _, path := range paths {
			info, err := os.Stat(path)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, lines.File{Size: info.Size(), Modified: info.ModTime().UnixNano()})
		}
		var r lines.Reader
		r.Init(fsys.OS, paths, files)
		cuts := []int64{0, r.Size()}
		for range random.IntN(20) {
			cuts = append(cuts, random.Int64N(r.Size()+1))
		}
		slices.Sort(cuts)
		got := make([][]string, len(cuts)-1)
		for _, i := range random.Perm(len(got)) {
			for at := cuts[i]; at < cuts[i+1]; {
				line, found, next, err := r.Next(at, cuts[i+1])
				if err != nil || next <= at {
					t.Fatalf("seed %d, from %d to %d: %v", seed, at, next, err)
				}
				if at = next; found {
					got[i] = append(got[i], line)
				}
			}
		}
		r.Close()
		if all := slices.Concat(got...); !slices.Equal(all, want) {
			t.Fatalf("seed %d: got %.20q, want %.20q", seed, all, want)
		}
	}
}
