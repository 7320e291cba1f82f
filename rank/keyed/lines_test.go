package keyed_test

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/checkpoint"
	"github.com/ftrun/ftrun/rank/keyed"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fileWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "input.txt")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

var errBadLine = errors.New("a bad line")

func countLines(paths ...string) program {
	return func(_ *rank.World, p *keyed.Program) (string, error) {
		counts := keyed.NewCounter[string](p)
		_ = p.Lines(paths, func(line string) {
			if counts.Add(line); line == "bad" {
				p.Fail(errBadLine)
			}
		})
		_ = p.Save()
		return contents(counts.Map)
	}
}

func TestLinesOfSeveralFiles(t *testing.T) {
	a, empty, b := fileWith(t, "\xef\xbb\xbfa\r\n\nb\n"), fileWith(t, ""), fileWith(t, "a\nno newline")
	for ranks, blocks := range map[int]int{1: 1, 3: 0, 4: 5} {
		countLines(a, empty, b, b).gives(t, ranks, keyed.Job{Blocks: blocks}, ":1 a:3 b:1 no newline:2")
	}
	program(func(_ *rank.World, p *keyed.Program) (string, error) {
		return "none", p.Lines(nil, func(string) { p.Fail(errBadLine) })
	}).gives(t, 2, keyed.Job{}, "none")
}

func TestBadFilesAreNamed(t *testing.T) {
	dir, bad := t.TempDir(), fileWith(t, "a\nb\n\nbad\nc\n")
	must(t, syscall.Mkfifo(dir+"/pipe", 0o600))
	for path, text := range map[string]string{
		dir + "/missing":                   "missing: no such file",
		dir:                                dir + " is a directory",
		dir + "/pipe":                      "pipe is not a plain file",
		fileWith(t, "\x1f\x8b\x08\x00"):    "input.txt is in the format gzip: decompress it first",
		fileWith(t, "BZh91AY&SY\x00"):      "bzip2",
		fileWith(t, "\xff\xfea\x00\n\x00"): "convert it to UTF-8",
		fileWith(t, "\x00a\x00b\x00c\x00\n\x00d"): "in the format UTF-16",
		fileWith(t, "a\rb\r"):                     "carriage return alone",
		bad:                                       bad + ":4: a bad line",
	} {
		countLines(path).fails(t, keyed.Job{Blocks: 3}, nil, text)
	}
}

func TestAFileThatChangesIsRefused(t *testing.T) {
	path := fileWith(t, "a\nb\n")
	job := keyed.Job{Blocks: 2, Dir: t.TempDir(), Name: "test"}
	countLines(path).gives(t, 2, job, "a:1 b:1")
	countLines(path).gives(t, 3, job, "a:1 b:1")
	must(t, os.Chtimes(path, time.Time{}, time.Unix(1e9, 0)))
	countLines(path).fails(t, job, checkpoint.ErrOtherJob, "the time of modification of "+path+" has changed")
	must(t, os.WriteFile(path, []byte("a\n"), 0o600))
	countLines(path).fails(t, job, checkpoint.ErrOtherJob, "from 4 to 2 bytes")
	countLines(path, path).fails(t, job, checkpoint.ErrOtherJob, "calls Lines(")
	must(t, os.Remove(path))
	countLines(path).gives(t, 2, job, "a:1 b:1")

	first, second := fileWith(t, "a\n"), fileWith(t, "b\n")
	program(func(_ *rank.World, p *keyed.Program) (string, error) {
		return "", p.Lines([]string{first, second}, func(string) { p.Fail(os.WriteFile(second, []byte("bb\n"), 0o600)) })
	}).fails(t, keyed.Job{Blocks: 1}, nil, "the size of "+second+" has changed from 2 to 3 bytes")
}
