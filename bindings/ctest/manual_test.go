//go:build linux

package ctest

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Each listing is a program, and the console block after it runs that.
func TestCodeInTheManualRuns(t *testing.T) {
	begin(t)
	page, err := os.ReadFile("../../docs/c.md")
	must(t, err)
	listings := regexp.MustCompile("(?s)```c\n(.*?)```\n\n```console\n\\$ ftrun ([^\n]*) [^ \n]+\n(.*?)```").FindAllStringSubmatch(string(page), -1)
	if len(listings) == 0 || len(listings) != strings.Count(string(page), "```c\n") {
		t.Fatalf("only %d listings are followed by a command", len(listings))
	}
	for i, listing := range listings {
		source := filepath.Join(t.TempDir(), "listing.c")
		must(t, os.WriteFile(source, []byte("#pragma GCC diagnostic ignored \"-Wunused-parameter\"\n"+listing[1]), 0o600))
		p := &program{name: fmt.Sprint("listing-", i), line: "cc -std=c11 " + source, sanitized: true}
		j, lines := p.run(t, listing[2], ""), strings.Split(strings.TrimSpace(listing[3]), "\n")
		j.answers(lines[len(lines)-1])
		for _, line := range lines[:len(lines)-1] {
			if !strings.Contains(j.Stderr, line) {
				j.fail("the line %q", line)
			}
		}
	}
}
