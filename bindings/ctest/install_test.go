//go:build linux

package ctest

import (
	"debug/elf"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/foreign"
)

func header(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("../c", name))
	must(t, err)
	return regexp.MustCompile(`(?s)/\*.*?\*/`).ReplaceAllString(string(text), "")
}

func TestHeaderCompilesByItself(t *testing.T) {
	begin(t, "c++")
	for _, compiler := range []string{"cc -std=c99 -x c", "c++ -std=c++11 -x c++"} {
		mustRun(t, nil, slices.Concat(strings.Fields(compiler), strict, []string{"-fsyntax-only", installed(t).prefix + "/include/ftrun.h"})...)
	}
}

func TestHeaderNumbersAgreeWithGo(t *testing.T) {
	begin(t)
	want := map[int]string{}
	for i, datatype := range foreign.Datatypes {
		if want[200+i] = datatype.Name; datatype == foreign.Pickle {
			want[200+i] = "FTRUNPY_PICKLE"
		}
	}
	for i, operator := range foreign.Operators {
		want[300+i] = string(operator)
	}
	for _, match := range regexp.MustCompile(`(\w+) = ([23]\d\d)\b`).FindAllStringSubmatch(header(t, "ftrun.h")+header(t, "ftrunpy.h"), -1) {
		number, _ := strconv.Atoi(match[2])
		if want[number] != match[1] {
			t.Errorf("%d is %s in the header, and %q in Go", number, match[1], want[number])
		}
		delete(want, number)
	}
	if len(want) > 0 {
		t.Errorf("the headers lack %v", want)
	}
}

func checkExports(t *testing.T, library string) {
	t.Helper()
	missing := map[string]bool{}
	for _, match := range regexp.MustCompile(`(?m)^(?:FTRUN_\w+ )?(?:int |void |const char \*)(ftrun\w+)\(`).FindAllStringSubmatch(header(t, "ftrun.h")+header(t, "ftrunpy.h"), -1) {
		missing[match[1]] = true
	}
	file, err := elf.Open(library)
	must(t, err)
	defer func() { _ = file.Close() }()
	symbols, err := file.DynamicSymbols()
	must(t, err)
	for _, s := range symbols {
		if s.Section != elf.SHN_UNDEF && !missing[s.Name] && (strings.HasPrefix(s.Name, "ftrun") || strings.HasPrefix(s.Name, "go_")) {
			t.Errorf("the library exports %s, which no header declares", s.Name)
		}
		if s.Section != elf.SHN_UNDEF {
			delete(missing, s.Name)
		}
	}
	if len(missing) > 0 {
		t.Errorf("the library does not export %v", missing)
	}
}

func TestLibraryExportsTheHeaders(t *testing.T) {
	begin(t)
	checkExports(t, installed(t).prefix+"/lib/libftrun.so")
}

func TestPlainGoBuild(t *testing.T) {
	begin(t)
	installed(t) // The two builds then share their packages.
	dir := t.TempDir()
	mustRun(t, []string{"CGO_ENABLED=1"}, "go", "build", "-C", "../..", "-buildmode=c-shared", "-o", dir+"/libftrun.so", "./bindings/c")
	checkExports(t, dir+"/libftrun.so")
	mustRun(t, nil, "cc", "-I../c", "../c/examples/tree.c", "-L"+dir, "-Wl,-rpath,"+dir, "-lftrun", "-o", dir+"/tree")
	launch(t, "-np 3 --kill 1@token", dir+"/tree").answers(treeAnswer).crashed(1)
}

func filesUnder(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, path))
		files[path] = string(data)
		return err
	}))
	return files
}

func TestStagedInstallAndUninstall(t *testing.T) {
	begin(t)
	stage, prefix := t.TempDir(), filepath.Join(t.TempDir(), "final")
	// As under sudo, there is no Go, so the files of the earlier make are installed.
	settings := []string{"make", "-C", "../c", "GO=no-such-go", "DESTDIR=" + stage, "PREFIX=" + prefix, "BUILD=" + installed(t).build}
	mustRun(t, nil, append(settings, "install")...)
	files := filesUnder(t, stage+prefix)
	for _, name := range []string{"bin/ftrun", "include/ftrun.h", "lib/libftrun.so", "lib/pkgconfig/ftrun.pc"} {
		if files[name] == "" || len(files) != 4 {
			t.Errorf("want %s among 4 files, and there are %d", name, len(files))
		}
	}
	if pc := files["lib/pkgconfig/ftrun.pc"]; !strings.Contains(pc, "prefix="+prefix+"\n") || strings.Contains(pc, stage) || strings.Contains(pc, "@") {
		t.Errorf("ftrun.pc is:\n%s", pc)
	}
	mustRun(t, nil, append(settings, "uninstall")...)
	for name := range filesUnder(t, stage) {
		t.Errorf("uninstall left %s", name)
	}
}
