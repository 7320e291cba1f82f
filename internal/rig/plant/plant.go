// Package plant puts known mistakes into copies of the sources, for the go command's
// -overlay, so that a test can require its checks to find each. All are compiled
// into one program, and package mistake turns one on.
package plant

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

// An Edit wraps the «marked» part of place, which must occur once in file, so
// that the original still runs unless the mistake is on. The file's path
// starts at the module's root.
type Edit struct{ file, place, before, behind string }

// Condition replaces a boolean expression.
func Condition(file, place, wrong string) Edit {
	return Edit{file, place, "mistake.Pick($N, func() bool { return " + wrong + " }, func() bool { return ", " })"}
}

// Statement replaces a statement.
func Statement(file, place, wrong string) Edit {
	return Edit{file, place, "if mistake.Current == $N { " + wrong + " } else { ", " }"}
}

// After adds a statement behind another.
func After(file, place, extra string) Edit {
	return Edit{file, place, "{ ", "; if mistake.Current == $N { " + extra + " } }"}
}

// An insertion is half of an edit. Those at one offset go in by rising order,
// which nests short edits inside long ones.
type insertion struct {
	offset int
	order  [2]int
	text   string
}

func (e Edit) insertions(t *testing.T, source string, number int) []insertion {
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

func patch(t *testing.T, file, source string, mistakes [][]Edit) string {
	all := []insertion{{
		offset: packageClause.FindStringIndex(source)[1],
		text:   `; import "github.com/ftrun/ftrun/internal/rig/plant/mistake"`,
	}}
	for number, edits := range mistakes {
		for _, e := range edits {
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

// Overlay writes the patched sources, and returns the file to give to -overlay. A
// mistake's number is its index.
func Overlay(t *testing.T, mistakes [][]Edit) string {
	goMod, err := exec.CommandContext(t.Context(), "go", "env", "GOMOD").Output()
	must(t, err)
	root := filepath.Dir(strings.TrimSpace(string(goMod)))
	dir := t.TempDir()
	replace := map[string]string{}
	for _, edits := range mistakes {
		for _, e := range edits {
			path := filepath.Join(root, e.file)
			if replace[path] != "" {
				continue
			}
			source, err := os.ReadFile(path)
			must(t, err)
			replace[path] = filepath.Join(dir, strings.ReplaceAll(e.file, "/", "_"))
			must(t, os.WriteFile(replace[path], []byte(patch(t, e.file, string(source), mistakes)), 0o600))
		}
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	must(t, err)
	path := filepath.Join(dir, "overlay.json")
	must(t, os.WriteFile(path, overlay, 0o600))
	return path
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
