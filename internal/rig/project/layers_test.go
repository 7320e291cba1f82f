package project

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const (
	module = "github.com/ftrun/ftrun"
	// rigs holds what only tests use. It may import anything, and nothing that ships imports it.
	rigs = module + "/internal/rig/"
	root = "../../.."
)

func TestMain(m *testing.M) { testjob.Main(m) }

// command runs a program in dir, and returns its standard output.
func command(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	if args[0] == "go" {
		cmd.Env = append(cmd.Environ(), testjob.QuickCompiler)
	}
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", args, err, out, &stderr)
	}
	return string(out)
}

func folder(pkg string) string {
	// It is outside bindings only so that the simulator can import it.
	if pkg == module+"/internal/foreign" {
		return "bindings"
	}
	top, _, _ := strings.Cut(strings.TrimPrefix(pkg, module+"/"), "/")
	return top
}

func TestImportsPointDown(t *testing.T) {
	layers := []string{"bench", "bindings", "apps", "launcher", "rank", "comm", "termdet"}
	// The launcher sees no token or message, and the mesh no algorithm.
	barred := map[string][]string{"launcher": {"rank", "comm", "termdet"}, "comm": {"termdet"}, "apps": {"launcher", "internal"}}
	for line := range strings.Lines(command(t, root, "go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")) {
		names := strings.Fields(line)
		if strings.HasPrefix(names[0], rigs) {
			continue
		}
		from := folder(names[0])
		if from != "internal" && !slices.Contains(layers, from) {
			t.Errorf("%s is in no layer", names[0])
		}
		for _, imported := range names[1:] {
			to := folder(imported)
			up := slices.Contains(layers, to) && slices.Index(layers, to) < slices.Index(layers, from)
			if from == "internal" {
				up = to != "internal" && to != "termdet"
			}
			// The pool is a library of ours, where the other apps stand for users' programs.
			library := names[0] == module+"/apps/workpool/pool" && to == "internal"
			// These packages know nothing of ftrun, so any program could have their like.
			general := imported == module+"/internal/atomicfile" || imported == module+"/internal/printable"
			if strings.HasPrefix(imported, module) && (up || (slices.Contains(barred[from], to) && !library && !general) || strings.HasPrefix(imported, rigs)) {
				t.Errorf("%s imports %s", names[0], imported)
			}
		}
	}
}

func TestOnlyTheBindingsUseCgo(t *testing.T) {
	using := command(t, root, "env", "CGO_ENABLED=1", "GOOS=linux", "go", "list", "-f", "{{if .CgoFiles}}{{.ImportPath}}{{end}}", "./...")
	if using != module+"/bindings/c\n" {
		t.Errorf("these packages use cgo:\n%s", using)
	}
}

func TestUsersImportLittle(t *testing.T) {
	allowed := []string{module, "github.com/vmihailenco/msgpack/v5", "github.com/vmihailenco/tagparser/v2", "golang.org/x/sys"}
	modules := command(t, root, "go", "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}",
		"./rank/...", "./comm", "./termdet", "./apps/workpool/pool")
	for name := range strings.FieldsSeq(modules) {
		if !slices.Contains(allowed, name) {
			t.Errorf("users' programs would pull in %s", name)
		}
	}
}
