// Package bindings prepares the programs that measure ftrun's C and Python bindings, and their
// baselines in Python. ftbench cannot carry the bindings itself, so it uses the installed ones.
// Each program prints the JSON of a micro-benchmark.
package bindings

import (
	"cmp"
	"context"
	"embed"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/bench/internal/tool"
)

//go:embed c python/*.py
var sources embed.FS

// C is an installation of the C library.
type C struct {
	Version         string
	compiler, flags []string
}

// FindC takes the library that pkg-config knows, and the compiler that CC names or else cc. Its
// error says what is missing.
func FindC(ctx context.Context) (*C, error) {
	if _, err := exec.LookPath("pkg-config"); err != nil {
		return nil, errNotOnPath("pkg-config")
	}
	version, err := tool.Run(ctx, nil, "pkg-config", "--modversion", "ftrun")
	if err != nil {
		return nil, fmt.Errorf("install it, or set PKG_CONFIG_PATH: %w", err)
	}
	flags, err := tool.Run(ctx, nil, "pkg-config", "--cflags", "--libs", "ftrun")
	if err != nil {
		return nil, err
	}
	// As in make, CC may have several words.
	compiler := strings.Fields(cmp.Or(strings.TrimSpace(os.Getenv("CC")), "cc"))
	if _, err := exec.LookPath(compiler[0]); err != nil {
		return nil, fmt.Errorf("name a C compiler in CC: %w", err)
	}
	return &C{Version: strings.TrimSpace(version), compiler: compiler, flags: strings.Fields(flags)}, nil
}

// Build writes the sources to dir, and compiles the named programs there.
func (c *C) Build(ctx context.Context, dir string, programs []string) error {
	if err := tool.WriteSources(sources, "c", dir); err != nil {
		return err
	}
	for _, name := range programs {
		path := filepath.Join(dir, name)
		if _, err := tool.Run(ctx, nil, slices.Concat(c.compiler, []string{"-O2", "-o", path, path + ".c"}, c.flags)...); err != nil {
			return err
		}
	}
	return nil
}

func errNotOnPath(program string) error { return fmt.Errorf("%s is not on PATH", program) }
