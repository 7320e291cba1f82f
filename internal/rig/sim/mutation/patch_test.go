package mutation

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// An edit wraps the «marked» part of place, which must occur once in file, so
// that the original still runs unless the mistake is on. $N is its number.
type edit struct{ file, place, before, behind string }

func condition(file, place, wrong string) edit {
	return edit{file, place, "mistake.Pick($N, func() bool { return " + wrong + " }, func() bool { return ", " })"}
}

func statement(file, place, wrong string) edit {
	return edit{file, place, "if mistake.Current == $N { " + wrong + " } else { ", " }"}
}

func after(file, place, extra string) edit {
	return edit{file, place, "{ ", "; if mistake.Current == $N { " + extra + " } }"}
}

// An insertion is half of an edit. Those at one offset go in by rising order,
// which nests short edits inside long ones.
type insertion struct {
	offset int
	order  [2]int
	text   string
}

func (e edit) insertions(t *testing.T, source string, number int) []insertion {
	lead, rest, _ := strings.Cut(e.place, "«")
	marked, trail, _ := strings.Cut(rest, "»")
	place := lead + marked + trail
	if n := strings.Count(source, place); n != 1 {
		t.Fatalf("%q occurs %d times in %s: update the mistake to match the code", place, n, e.file)
	}
	start := strings.Index(source, place) + len(lead)
	fill := strings.NewReplacer("$N", fmt.Sprint(number)).Replace
	return []insertion{
		{start, [2]int{-len(marked), -number}, fill(e.before)},
		{start + len(marked), [2]int{len(marked), number}, fill(e.behind)},
	}
}

var packageClause = regexp.MustCompile(`(?m)^package \w+$`)

func patch(t *testing.T, file, source string) string {
	all := []insertion{{
		offset: packageClause.FindStringIndex(source)[1],
		text:   `; import "github.com/ftrun/ftrun/internal/rig/sim/mutation/testdata/mistake"`,
	}}
	for number, m := range mistakes {
		for _, e := range m.edits {
			if e.file == file {
				all = append(all, e.insertions(t, source, number)...)
			}
		}
	}
	slices.SortFunc(all, func(a, b insertion) int { return cmp.Or(a.offset-b.offset, slices.Compare(a.order[:], b.order[:])) })
	for _, in := range slices.Backward(all) {
		source = source[:in.offset] + in.text + source[in.offset:]
	}
	return source
}

// buildHunter compiles testdata/hunt against patched copies of the sources.
func buildHunter(t *testing.T) string {
	dir := t.TempDir()
	replace := map[string]string{}
	for _, m := range mistakes {
		for _, e := range m.edits {
			path, err := filepath.Abs(filepath.Join("../../../..", e.file))
			must(t, err)
			if replace[path] != "" {
				continue
			}
			source, err := os.ReadFile(path)
			must(t, err)
			replace[path] = filepath.Join(dir, strings.ReplaceAll(e.file, "/", "_"))
			must(t, os.WriteFile(replace[path], []byte(patch(t, e.file, string(source))), 0o600))
		}
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	must(t, err)
	overlayPath, hunter := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "hunt")
	must(t, os.WriteFile(overlayPath, overlay, 0o600))
	build := exec.CommandContext(t.Context(), "go", "build", "-buildvcs=false", "-overlay", overlayPath, "-o", hunter, "./testdata/hunt")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the patched sources: %v\n%s", err, output)
	}
	return hunter
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
