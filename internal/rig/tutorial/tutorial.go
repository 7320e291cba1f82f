// Package tutorial reads docs/tutorial.md as a list of steps, so that tests can do
// what the page tells its reader to do.
//
// A go block is a whole file, and a diff block changes one. The file is the last one
// that the text before the block names. Each line of an sh block is a command. In a
// console block a command follows "$ ", and the other lines are its output.
package tutorial

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// A Step either saves a file or runs a command.
type Step struct {
	// File is the name under which Code is saved.
	File, Code string
	Command    string
	// Output is what Command prints on both streams, if Shown.
	Output string
	Shown  bool
}

const twoHostsHeading = "\n## Run on two hosts\n"

var (
	blockPattern = regexp.MustCompile("(?s)(.*?)```(\\w*)\n(.*?)```\n")
	filePattern  = regexp.MustCompile("(?s).*`(\\w+\\.go)`")
)

// Read returns the steps that need one host, and the later ones that need two. root
// is the repository's top folder.
func Read(t *testing.T, root string) (oneHost, twoHosts []Step) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(root, "docs", "tutorial.md"))
	if err != nil {
		t.Fatal(err)
	}
	first, second, _ := strings.Cut(string(page), twoHostsHeading)
	files := map[string]string{}
	oneHost, twoHosts = parse(t, first, files), parse(t, second, files)
	if len(oneHost) == 0 || len(twoHosts) == 0 {
		t.Fatalf("the tutorial needs steps both before and after the heading %q", twoHostsHeading)
	}
	return oneHost, twoHosts
}

// parse keeps the latest text of each file in files.
func parse(t *testing.T, text string, files map[string]string) (steps []Step) {
	t.Helper()
	for _, block := range blockPattern.FindAllStringSubmatch(text, -1) {
		prose, language, body := block[1], block[2], block[3]
		switch file := filePattern.FindStringSubmatch(prose); {
		case file != nil && (language == "go" || language == "diff"):
			if language == "diff" {
				body = patch(t, files[file[1]], body)
			}
			files[file[1]] = body
			steps = append(steps, Step{File: file[1], Code: body})
		case language == "sh":
			for line := range strings.Lines(body) {
				steps = append(steps, Step{Command: strings.TrimSpace(line)})
			}
		case language == "console" && strings.HasPrefix(body, "$ "):
			for line := range strings.Lines(body) {
				if command, ok := strings.CutPrefix(line, "$ "); ok {
					steps = append(steps, Step{Command: strings.TrimSpace(command), Shown: true})
				} else {
					steps[len(steps)-1].Output += line
				}
			}
		default:
			t.Fatalf("this block of the tutorial is neither a named file nor commands:\n%s", body)
		}
	}
	return steps
}

func patch(t *testing.T, code, diff string) string {
	t.Helper()
	var before, after string
	for line := range strings.Lines(diff) {
		if line[0] != '+' {
			before += line[1:]
		}
		if line[0] != '-' {
			after += line[1:]
		}
	}
	if places := strings.Count(code, before); places != 1 {
		t.Fatalf("this change of the tutorial fits in %d places:\n%s", places, diff)
	}
	return strings.Replace(code, before, after, 1)
}

// varying matches what differs from run to run: times, and which survivor is the
// first to fail.
var varying = regexp.MustCompile(`\d+\.\d+|rank \d+ failed`)

// Matches reports whether output is what the page shows for the step. A line "..."
// on the page stands for any number of lines.
func (s Step) Matches(output string) bool {
	pattern := ""
	for line := range strings.Lines(varying.ReplaceAllString(s.Output, "#")) {
		if line == "...\n" {
			pattern += `(.*\n)*`
		} else {
			pattern += regexp.QuoteMeta(line)
		}
	}
	return !s.Shown || regexp.MustCompile("^"+pattern+"$").MatchString(varying.ReplaceAllString(output, "#"))
}
