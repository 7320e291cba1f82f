package main

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

func clusterFlags() []cli.Flag {
	return []cli.Flag{
		// These are two flags because the library refuses a mix of one flag's names.
		list("host"),
		list("H"),
		text("hostfile", "", "f", "machinefile"),
		text("ppn", ""),
		text("map-by", ""),
		text("ssh", ""),
		text("net", ""),
		text("connect", "lazy"),
		toggle("oversubscribe"),
		toggle("allow-run-as-root"),
	}
}

const clusterHelp = `Hosts:
  -H, --host a:4,b:4    hosts and their slots; repeatable
  --hostfile, -f, -machinefile FILE
                        the same from a file, as Open MPI or MPICH write it
  -ppn N                ranks on each host
  --map-by slot|node    fill each host in turn (default), or deal ranks out
  --ssh COMMAND         what to run in place of ssh
  --net CIDR|INTERFACE  the network that ranks use between hosts
  --connect lazy|eager  make each link at its first use (default), or all at the start
  --oversubscribe, --allow-run-as-root
                        accepted for mpirun's sake; both are always allowed
`

func readNetwork(c *cli.Context, config *job.Config) error {
	connect := c.String("connect")
	if config.Eager = connect == "eager"; !config.Eager && connect != "lazy" {
		return fmt.Errorf("--connect takes lazy or eager, not %q", connect)
	}
	return nil
}

func readHosts(c *cli.Context, config *job.Config) error {
	ranks, err := count(c, "np")
	if err != nil {
		return err
	}
	perHost, err := count(c, "ppn")
	if err != nil {
		return err
	}
	mapBy, err := hosts.ParseMapBy(c.String("map-by"))
	if err != nil {
		return err
	}
	if config.Starter, err = remote.NewStarter(c.String("ssh")); err != nil {
		return err
	}
	if config.Net != "" {
		if err := remote.CheckNet(config.Net); err != nil {
			return err
		}
	}
	ctx := c.Context
	if config.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, config.Began.Add(config.Timeout))
		defer cancel()
	}
	found, err := hosts.Find(ctx, hosts.Options{Lists: append(c.StringSlice("H"), c.StringSlice("host")...), File: c.String("hostfile"), CustomSSH: c.IsSet("ssh")})
	if err != nil {
		return err
	}
	config.Placement, err = hosts.Place(found, ranks, perHost, mapBy)
	return err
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
