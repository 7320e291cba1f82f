package main

import (
	"fmt"
	"strings"
)

// explainFlagError tells a user of mpirun or mpiexec what to write instead.
func explainFlagError(err error) error {
	name, unknown := strings.CutPrefix(err.Error(), "flag provided but not defined: -")
	if !unknown {
		return fmt.Errorf("%w (see ftrun --help)", err)
	}
	written := "-" + name
	if len(name) > 2 && strings.Trim(name, "0123456789") == name {
		written = "-" + written
	}
	if hint := hintFor(name); hint != "" {
		return fmt.Errorf("there is no flag %s: %s", written, hint)
	}
	return fmt.Errorf("there is no flag %s (see ftrun --help)", written)
}

func hintFor(name string) string {
	switch stem := strings.TrimRight(name, "0123456789"); stem {
	case "np", "n", "ppn":
		return fmt.Sprintf("write -%s %s", stem, name[len(stem):])
	case "c":
		return "use -np"
	case "N", "npernode", "pernode", "perhost":
		return "use -ppn"
	case "hosts":
		return "use -H"
	case "bynode", "byslot", "rank-by":
		return "use --map-by slot or --map-by node"
	case "bind-to-core", "cpu-set", "cpu-list", "report-bindings", "use-hwthread-cpus":
		return "use --bind-to core or --bind-to none"
	case "mca", "gmca", "prtemca":
		return "ftrun has no MCA parameters; --net chooses the network, and --ssh the remote shell"
	case "iface":
		return "use --net"
	case "launcher", "launcher-exec":
		return "use --ssh"
	case "env", "genv", "envlist", "genvlist":
		return "use -x NAME=VALUE"
	case "wd":
		return "use --wdir"
	case "l", "prepend-rank":
		return "use --tag-output"
	case "output-filename", "outfile-pattern":
		return "use --output-dir"
	}
	return ""
}
