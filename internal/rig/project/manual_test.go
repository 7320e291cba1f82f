package project

import (
	"os"
	"path/filepath"
	"regexp"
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

func TestCodeInTheManualRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("builds several programs")
	}
	programs := 0
	for _, page := range pages(t) {
		if name := filepath.Base(page); name == "tutorial.md" || name == "CONTRIBUTING.md" {
			continue // TestTutorial runs the first, and the second is not about whole programs.
		}
		var files []string
		for _, l := range listings(t, page) {
			if l.command == "" {
				files = append(files, strings.TrimSuffix(files[0], ".go")+"_test.go")
				write(t, files[1], l.code)
				command(t, root, append([]string{"go", "test"}, files...)...)
				continue
			}
			program := filepath.Join(t.TempDir(), "program")
			files = []string{program + ".go"}
			write(t, files[0], l.code)
			command(t, root, "go", "build", "-ldflags=-w", "-o", program, files[0])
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
