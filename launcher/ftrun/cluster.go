package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

func readPorts(c *cli.Context, config *job.Config) error {
	if !c.IsSet("ports") {
		return nil
	}
	first, last, isRange := strings.Cut(c.String("ports"), "-")
	if !isRange {
		last = first
	}
	low, errLow := strconv.ParseUint(strings.TrimSpace(first), 10, 16)
	high, errHigh := strconv.ParseUint(strings.TrimSpace(last), 10, 16)
	if errLow != nil || errHigh != nil || low == 0 || low > high {
		return fmt.Errorf("--ports takes a range such as 50000-50100, within 1-65535, not %q", c.String("ports"))
	}
	config.Ports = [2]uint16{uint16(low), uint16(high)}
	return nil
}

func readHosts(c *cli.Context, config *job.Config) error {
	ranks, errRanks := count(c, "np")
	perHost, errPerHost := count(c, "ppn")
	mapBy, errMapBy := hosts.ParseMapBy(c.String("map-by"))
	err := cmp.Or(errRanks, errPerHost, errMapBy)
	if err != nil {
		return err
	}
	bind := strings.ToLower(c.String("bind-to"))
	if config.Bind = bind == "core"; !config.Bind && bind != "none" {
		return fmt.Errorf("--bind-to takes core or none, not %q", c.String("bind-to"))
	}
	config.SplitCores, config.SplitGPUs = c.Bool("split-cores"), c.Bool("split-gpus")
	if config.Starter, err = remote.NewStarter(c.String("ssh")); err != nil {
		return err
	}
	config.MapBy, config.Starter.Encrypt = mapBy, config.Encrypt
	useMembers(config)
	if err := remote.CheckNet(config.Net); err != nil {
		return err
	}
	ctx := c.Context
	if config.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, config.Began.Add(config.Timeout))
		defer cancel()
	}
	log := console.NewLogger(os.Stderr, config.JSONLog, config.Verbose)
	options := hosts.Options{
		Lists: append(c.StringSlice("H"), c.StringSlice("host")...), File: c.String("hostfile"), CustomSSH: c.IsSet("ssh"),
		Warn: func(message string) { log.Warn().Msg(message) },
	}
	if leads, err := hosts.LeadsStep(options); err != nil {
		return err
	} else if !leads {
		os.Exit(0)
	}
	found, err := hosts.Find(ctx, options)
	if err != nil {
		return err
	}
	return config.Place(ctx, found, c.Bool("skip-unreachable"), log, func(left []hosts.Host) (hosts.Placement, error) {
		placement, err := hosts.Place(left, ranks, perHost, mapBy)
		if err != nil {
			return placement, err
		}
		return placement, checkPorts(config.Ports, placement, config.JobDir != "")
	})
}

func checkPorts(ports [2]uint16, placement hosts.Placement, coordinates bool) error {
	ranks := make([]int, len(placement.Hosts))
	for _, host := range placement.HostOf {
		ranks[host]++
	}
	for host, needed := range ranks {
		if ports[0] != 0 && coordinates && needed > int(ports[1]-ports[0]) {
			return fmt.Errorf("--ports %d-%d is too few for the %d ranks on %s: each needs a port, and with --job-dir the host needs one more",
				ports[0], ports[1], needed, placement.Hosts[host].Name)
		}
		if ports[0] != 0 && needed > int(ports[1]-ports[0])+1 {
			return fmt.Errorf("--ports %d-%d is too few for the %d ranks on %s: each needs a port", ports[0], ports[1], needed, placement.Hosts[host].Name)
		}
	}
	return nil
}

// count returns zero for a flag that is absent.
func count(c *cli.Context, name string) (int, error) {
	if !c.IsSet(name) {
		return 0, nil
	}
	n, err := strconv.Atoi(strings.TrimSpace(c.String(name)))
	if err != nil || n < 1 || n > control.MaxRanks {
		return 0, fmt.Errorf("-%s takes a number of ranks from 1 to %d, not %q", name, control.MaxRanks, c.String(name))
	}
	return n, nil
}
