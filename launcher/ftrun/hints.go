package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// explainFlagError tells a user of mpirun or mpiexec what to write instead.
func explainFlagError(err error) error {
	name, unknown := strings.CutPrefix(err.Error(), "flag provided but not defined: -")
	if !unknown {
		if strings.Contains(err.Error(), " for -respawn: ") {
			return errors.New("--respawn takes the number of times, as in --respawn=3")
		}
		return fmt.Errorf("%w (see ftrun --help)", err)
	}
	written := "-" + name
	if len(name) > 2 && strings.Trim(name, "0123456789") == name {
		written = "-" + written
	}
	stem := strings.TrimRight(name, "0123456789")
	if stem == "np" || stem == "n" || stem == "ppn" {
		return fmt.Errorf("there is no flag %s: write -%s %s", written, stem, name[len(stem):])
	}
	for _, h := range hints {
		if slices.Contains(h.flags, stem) {
			return fmt.Errorf("there is no flag %s: %s", written, h.advice)
		}
	}
	return fmt.Errorf("there is no flag %s (see ftrun --help)", written)
}

var hints = []struct {
	flags  []string
	advice string
}{
	{[]string{"c"}, "use -np"},
	{[]string{"N", "npernode", "pernode", "perhost"}, "use -ppn"},
	{[]string{"hosts"}, "use -H"},
	{[]string{"bynode", "byslot", "rank-by"}, "use --map-by slot or --map-by node"},
	{[]string{"bind-to-core", "cpu-set", "cpu-list", "report-bindings", "use-hwthread-cpus"}, "use --bind-to core or --bind-to none"},
	{[]string{"mca", "gmca", "prtemca"}, "ftrun has no MCA parameters; --net chooses the network, and --ssh the remote shell"},
	{[]string{"iface"}, "use --net"},
	{[]string{"launcher", "launcher-exec"}, "use --ssh"},
	{[]string{"env", "genv", "envlist", "genvlist"}, "use -x NAME=VALUE"},
	{[]string{"wd"}, "use --wdir"},
	{[]string{"l", "prepend-rank"}, "use --tag-output"},
	{[]string{"output-filename", "outfile-pattern"}, "use --output-dir"},
}
