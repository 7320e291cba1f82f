package atomicfile

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/fsys"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func expect(t *testing.T, path, content string, files int) {
	t.Helper()
	got, err := os.ReadFile(path)
	must(t, err)
	entries, err := os.ReadDir(filepath.Dir(path))
	must(t, err)
	if string(got) != content || files > 0 && len(entries) != files {
		t.Fatalf("got %q among %v, want %q among %d files", got, entries, content, files)
	}
}

func TestReplacesInOneStep(t *testing.T) {
	for name, open := range map[string]func(string) (*os.File, error){
		"this file system":           openNameless,
		"one without nameless files": func(string) (*os.File, error) { return nil, errors.ErrUnsupported },
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "out")
			must(t, os.WriteFile(path, []byte("old"), 0o600))
			draft := beside(path, "draft")
			replace := func(content string, failure error) error {
				return write(path, draft, func(file *os.File) error {
					_, err := file.WriteString(content)
					must(t, err)
					expect(t, path, "old", 0)
					return failure
				}, open)
			}
			if err := replace("discarded", syscall.ENOSPC); !errors.Is(err, syscall.ENOSPC) {
				t.Errorf("a failed write gave %v", err)
			}
			expect(t, path, "old", 1)
			must(t, os.WriteFile(draft, []byte("its writer died"), 0o600))
			must(t, replace("new", nil))
			expect(t, path, "new", 1)
			if stat, err := os.Stat(path); err != nil || stat.Mode().Perm() != 0o600 {
				t.Errorf("the mode was not kept: %v, %v", stat, err)
			}
		})
	}
}

func TestWritesThroughALink(t *testing.T) {
	dir := t.TempDir()
	must(t, os.Symlink("real", filepath.Join(dir, "link")))
	target, err := Check(filepath.Join(dir, "link"))
	must(t, err)
	must(t, Write(target, "draft", func(file *os.File) error {
		_, err := file.WriteString("new")
		return err
	}))
	expect(t, filepath.Join(dir, "real"), "new", 2)
}

func TestADraftThatIsNotApprovedIsRemoved(t *testing.T) {
	path := filepath.Join(t.TempDir(), "out")
	must(t, os.WriteFile(path, []byte("old"), 0o600))
	draft, err := os.Create(beside(path, "draft"))
	must(t, err)
	if err := Finish(fsys.OS, draft, path, nil, func() error { return os.ErrExist }); !errors.Is(err, os.ErrExist) {
		t.Errorf("got %v", err)
	}
	expect(t, path, "old", 1)
}

func TestCheck(t *testing.T) {
	dir := t.TempDir()
	_, err := Check(filepath.Join(dir, "out"))
	must(t, err)
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		t.Errorf("left %v, %v", entries, err)
	}
	must(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	must(t, os.Symlink("loop", filepath.Join(dir, "loop")))
	for name, want := range map[string]string{".": "is a directory", "loop": "too many levels", "pipe": "a pipe", "missing/out": "no such file"} {
		if _, err := Check(filepath.Join(dir, name)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", name, err, want)
		}
	}
}
