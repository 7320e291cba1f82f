package project

import (
	"encoding/json"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"
)

// A checked holds the packages that have been type-checked, by import path.
type checked map[string]*types.Package

func (c checked) Import(path string) (*types.Package, error) {
	for _, name := range []string{path, "vendor/" + path} {
		if pkg := c[name]; pkg != nil {
			return pkg, nil
		}
	}
	return nil, fmt.Errorf("%s was not listed before its importer", path)
}

// A real build for another system compiles its whole standard library, which takes
// minutes. Here only this module's function bodies are checked.
func TestProductTypeChecksForOtherSystems(t *testing.T) {
	if testing.Short() {
		t.Skip("type-checks the module and its dependencies twice")
	}
	// Nearly all that is allocated stays in use, so collecting it often gains nothing.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	for _, system := range []string{"linux", "darwin"} {
		listing := json.NewDecoder(strings.NewReader(command(t, root, "env", "CGO_ENABLED=0", "GOARCH=arm64", "GOOS="+system,
			"go", "list", "-deps", "-json=ImportPath,Dir,GoFiles", "./...")))
		positions, done := token.NewFileSet(), checked{"unsafe": types.Unsafe}
		for listing.More() {
			var pkg struct {
				ImportPath, Dir string
				GoFiles         []string
			}
			if err := listing.Decode(&pkg); err != nil {
				t.Fatal(err)
			}
			if done[pkg.ImportPath] != nil {
				continue
			}
			var files []*ast.File
			for _, name := range pkg.GoFiles {
				file, err := parser.ParseFile(positions, filepath.Join(pkg.Dir, name), nil, parser.SkipObjectResolution)
				if err != nil {
					t.Fatal(err)
				}
				files = append(files, file)
			}
			config := types.Config{Importer: done, Sizes: types.SizesFor("gc", "arm64"), IgnoreFuncBodies: !strings.HasPrefix(pkg.ImportPath, module)}
			var err error
			if done[pkg.ImportPath], err = config.Check(pkg.ImportPath, positions, files, nil); err != nil {
				t.Fatalf("%s/arm64: %v", system, err)
			}
		}
		if done[module+"/launcher/ftrun"] == nil {
			t.Errorf("%s/arm64 has no launcher", system)
		}
	}
}
