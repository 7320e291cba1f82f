package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
)

// Under ftrun --job-dir, the first launch keeps the commands in the job's directory. Every later
// one then runs the same, although the file may have been edited, or be on a host that is gone.

const keptVersion = 1

// A keptInput is a stored format, in msgpack.
type keptInput struct {
	Version   int
	File      cmdfile.File
	Functions map[string]string
}

// keptInputPath returns the empty string unless this process is a rank of a job with a directory.
// A farm that one of the job's commands runs is none. It must be called before rank.Main, which
// unsets the variable that tells.
func keptInputPath() string {
	if dir := os.Getenv("FTRUN_JOB_DIR"); dir != "" && os.Getenv("FTRUN_CONTROL_FD") != "" {
		return filepath.Join(dir, "ftfarm-commands")
	}
	return ""
}

// loadKept returns nil if no commands are kept yet.
func loadKept(path string) (*input, error) {
	if path == "" {
		return nil, nil
	}
	// NFS may remember that a name was absent, until the directory is opened.
	_, _ = os.ReadDir(filepath.Dir(path))
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var kept keptInput
	if err == nil {
		err = msgpack.Unmarshal(data, &kept)
	}
	if err == nil && kept.Version != keptVersion {
		err = fmt.Errorf("it has version %d, and this ftfarm reads version %d", kept.Version, keptVersion)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the job's commands in %s: %w", path, err)
	}
	return &input{File: kept.File, functions: kept.Functions, kept: true}, nil
}

// keep stores the commands, and returns them or those that another rank has stored first.
func keep(path string, in input) (input, error) {
	if path == "" {
		return in, nil
	}
	draft, err := os.CreateTemp(filepath.Dir(path), ".draft-")
	if err == nil {
		defer func() { _ = os.Remove(draft.Name()) }()
		var data []byte
		if data, err = msgpack.Marshal(keptInput{keptVersion, in.File, in.functions}); err == nil {
			_, err = draft.Write(data)
		}
		err = cmp.Or(err, draft.Sync(), draft.Close())
	}
	if err == nil {
		if err = os.Link(draft.Name(), path); err == nil {
			return in, nil
		}
		if first, _ := loadKept(path); first != nil {
			return *first, nil
		}
	}
	return input{}, fmt.Errorf("cannot keep the commands in the job's directory: %w", err)
}
