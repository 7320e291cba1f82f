// Package mpi builds the C baselines and makes the mpirun commands that run them.
// Each baseline does the work of the ftbench subcommand of its name, and agree
// that of barrier with ULFM.
package mpi

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/bench/internal/tool"
)

//go:embed c
var sources embed.FS

var versionLine = regexp.MustCompile(`\((?:Open MPI|OpenRTE)\) ((\d+)\S*)`)

// OpenMPI is an installation of Open MPI.
type OpenMPI struct {
	Version       string
	major         int
	mpirun, mpicc string
	// daemonFlags keep the port of mpirun itself on loopback, if it allows that.
	daemonFlags []string
}

// Find takes the given mpirun, or if that is empty the one on PATH, and the mpicc
// that belongs to it. Its error says what is missing.
func Find(ctx context.Context, given string) (*OpenMPI, error) {
	mpirun, err := exec.LookPath(cmp.Or(given, "mpirun"))
	if err != nil && given == "" {
		return nil, errors.New("mpirun is not on PATH")
	} else if err != nil {
		return nil, err
	}
	if mpirun, err = filepath.Abs(mpirun); err != nil {
		return nil, err
	}
	out, err := tool.Run(ctx, nil, mpirun, "--version")
	if err != nil {
		return nil, err
	}
	version := versionLine.FindStringSubmatch(out)
	if version == nil {
		return nil, fmt.Errorf("%s belongs to another MPI", mpirun)
	}
	o := &OpenMPI{Version: version[1], mpirun: mpirun}
	o.major, _ = strconv.Atoi(version[2])
	if o.mpicc, err = findCompiler(mpirun); err != nil {
		return nil, err
	}
	o.daemonFlags = []string{"--mca", "oob_tcp_if_include", loopback()}
	if o.major >= 5 {
		// Version 5 refuses loopback on a host that has any other interface.
		o.daemonFlags = []string{"--prtemca", "prte_if_include", loopback()}
		if _, err := tool.Run(ctx, nil, append(o.Launcher(1, Mode{}, nil), "true")...); err != nil {
			o.daemonFlags = nil
		}
	}
	return o, nil
}

// findCompiler looks beside mpirun, since another installation's programs would
// not run under it. A lone link to mpirun is followed.
func findCompiler(mpirun string) (string, error) {
	target, _ := filepath.EvalSymlinks(mpirun)
	for _, beside := range []string{mpirun, cmp.Or(target, mpirun)} {
		if path, err := exec.LookPath(filepath.Join(filepath.Dir(beside), "mpicc")); err == nil {
			return path, nil
		}
	}
	if onPath, _ := exec.LookPath("mpirun"); onPath == mpirun {
		if path, err := exec.LookPath("mpicc"); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("there is no mpicc beside %s", mpirun)
}

// HasULFM reports whether this version can survive crashes, unless it was built not to.
func (o *OpenMPI) HasULFM() bool { return o.major >= 5 }

// ListensWidely reports whether mpirun refused to keep its own port on loopback.
// The ranks' traffic stays there in any case.
func (o *OpenMPI) ListensWidely() bool { return o.daemonFlags == nil }

// Build writes the sources to dir, and compiles the named programs there.
func (o *OpenMPI) Build(ctx context.Context, dir string, programs []string) error {
	if err := tool.WriteSources(sources, "c", dir); err != nil {
		return err
	}
	// A packaged mpicc may name the compiler of the machine that built it.
	var env []string
	out, _ := tool.Run(ctx, nil, o.mpicc, "--showme:command")
	if words := strings.Fields(out); len(words) > 0 && os.Getenv("OMPI_CC") == "" {
		if _, err := exec.LookPath(words[0]); err != nil {
			env = []string{"OMPI_CC=cc"}
		}
	}
	for _, name := range programs {
		path := filepath.Join(dir, name)
		if _, err := tool.Run(ctx, env, o.mpicc, "-O2", "-o", path, path+".c"); err != nil {
			return err
		}
	}
	return nil
}

// A Mode says how Open MPI runs. The zero value is TCP, without fault tolerance.
type Mode struct{ SharedMemory, ULFM bool }

// Launcher returns mpirun with its flags. Without hostFlags the job stays on
// loopback, as a local ftrun job does.
func (o *OpenMPI) Launcher(ranks int, mode Mode, hostFlags []string) []string {
	transport := "tcp"
	if mode.SharedMemory {
		if transport = "sm"; o.major < 5 {
			transport = "vader"
		}
	}
	// UCX goes unused, and its memory hooks would slow each start.
	command := []string{o.mpirun, "--oversubscribe", "--mca", "pml", "ob1", "--mca", "btl", transport + ",self", "-x", "UCX_MEM_EVENTS=no"}
	if os.Geteuid() == 0 {
		command = append(command, "--allow-run-as-root")
	}
	if mode.ULFM {
		// Without the second, a job that lost ranks often never exits.
		command = append(command, "--with-ft", "ulfm", "--mca", "async_mpi_finalize", "1")
	}
	if len(hostFlags) == 0 {
		command = slices.Concat(command, []string{"--mca", "btl_tcp_if_include", loopback()}, o.daemonFlags)
		// Yielding helps Open MPI when ranks share cores, and slows it otherwise.
		if ranks > runtime.NumCPU() {
			command = append(command, "--mca", "mpi_yield_when_idle", "1")
		}
	}
	return append(append(command, hostFlags...), "-np", strconv.Itoa(ranks))
}

func loopback() string {
	if runtime.GOOS == "linux" {
		return "lo"
	}
	return "lo0"
}
