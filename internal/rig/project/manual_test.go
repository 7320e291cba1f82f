package project

import (
	"encoding/json"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func pages(t *testing.T) []string {
	docs, err := filepath.Glob(root + "/docs/*.md")
	if err != nil || len(docs) == 0 {
		t.Fatalf("no docs: %v", err)
	}
	top, _ := filepath.Glob(root + "/*.md")
	return append(docs, top...)
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

// A listing is Go code in the manual. A program is followed by a console block
// that runs it. Code without one is a test of the program before it.
type listing struct{ code, command, output string }

var listingPattern = regexp.MustCompile("(?s)```go\n(.*?)```\n(?:\n```console\n\\$ ftrun ([^\n]*)\n(.*?)```)?")

func listings(t *testing.T, page string) (found []listing) {
	for _, m := range listingPattern.FindAllStringSubmatch(read(t, page), -1) {
		found = append(found, listing{m[1], m[2], m[3]})
	}
	return found
}

// check runs the listing's command, whose last word stands for program.
func (l listing) check(t *testing.T, ftrun, program string) {
	t.Helper()
	args := strings.Fields(l.command)
	result := testjob.Run(t, ftrun, append(args[:len(args)-1], program)...)
	var stdout string
	for line := range strings.Lines(l.output) {
		if !strings.HasPrefix(line, "ftrun: ") {
			stdout += line
		} else if !strings.Contains(result.Stderr, line) {
			t.Errorf("ftrun %s did not say %q: %v", l.command, line, result)
		}
	}
	if result.Status != 0 || result.Stdout != stdout {
		t.Errorf("ftrun %s: want %q, got %v", l.command, stdout, result)
	}
}

// goOn runs the go command on source files outside the module, given by name and text.
// The build cache goes by their paths, so an overlay shows them at the same ones in
// every run. Without inlining and debug information, they compile in half the time.
func goOn(t *testing.T, files map[string]string, args ...string) {
	t.Helper()
	dir, replace := t.TempDir(), map[string]string{}
	for name, text := range files {
		write(t, filepath.Join(dir, name), text)
		replace[filepath.Join(os.TempDir(), name)] = filepath.Join(dir, name)
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(dir, "overlay.json")
	write(t, path, string(overlay))
	flags := []string{"-overlay", path, "-gcflags=-l -dwarf=false", "-ldflags=-s -w"}
	command(t, root, slices.Concat([]string{"go"}, args, flags, slices.Sorted(maps.Keys(replace)))...)
}

func TestCodeInTheManualRuns(t *testing.T) {
	testjob.SkipUnlessFull(t)
	programs := 0
	for _, page := range pages(t) {
		if name := filepath.Base(page); name == "tutorial.md" || name == "CONTRIBUTING.md" {
			continue // TestTutorial runs the first, and the second is not about whole programs.
		}
		var code string
		for _, l := range listings(t, page) {
			if l.command == "" {
				goOn(t, map[string]string{"listing.go": code, "listing_test.go": l.code}, "test", "-count=1")
				continue
			}
			program := filepath.Join(t.TempDir(), "program")
			code = l.code
			goOn(t, map[string]string{"listing.go": code}, "build", "-o", program)
			l.check(t, testjob.Build(t, "launcher/ftrun"), program)
			programs++
		}
	}
	if programs < 3 {
		t.Errorf("found only %d programs", programs)
	}
}

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	link, heading := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`(?m)^#+ (.*)$`)
	code, punctuation := regexp.MustCompile("(?s)```.*?```|`[^`\n]*`"), regexp.MustCompile(`[^\w -]`)
	for _, page := range pages(t) {
		for _, m := range link.FindAllStringSubmatch(code.ReplaceAllString(read(t, page), ""), -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			_, err := os.Stat(target)
			found := err == nil && m[2] == ""
			if err == nil && !found {
				for _, h := range heading.FindAllStringSubmatch(read(t, target), -1) {
					found = found || strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == m[2]
				}
			}
			if !found {
				t.Errorf("%s: broken link %s", page, m[0])
			}
		}
	}
}
