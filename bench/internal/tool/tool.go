// Package tool runs the compilers and the queries with which the suite prepares programs that are
// not written in Go.
package tool

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// timeout bounds a compiler or a query that hangs.
const timeout = 2 * time.Minute

// Run runs a command with env added to its environment, and returns its standard output.
func Run(ctx context.Context, env []string, command ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	cmd.Env, cmd.WaitDelay = append(os.Environ(), env...), time.Second
	if err := cmd.Run(); err != nil {
		return "", fmt.Errorf("%s failed: %w: %.500s", command[0], err, strings.TrimSpace(stderr.String()+stdout.String()))
	}
	return stdout.String(), nil
}

// WriteSources writes the files of an embedded folder to dir.
func WriteSources(sources embed.FS, folder, dir string) error {
	return fs.WalkDir(sources, folder, func(name string, file fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if file.IsDir() {
			return os.MkdirAll(dir, 0o777)
		}
		text, _ := sources.ReadFile(name) // An embedded file can always be read.
		return os.WriteFile(filepath.Join(dir, file.Name()), text, 0o666)
	})
}
