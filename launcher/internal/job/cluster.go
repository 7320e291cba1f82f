package job

import (
	"cmp"
	"context"
	"os"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/ftrun/ftrun/launcher/internal/agent"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/remote"
)

// Cluster is the part of a Config that concerns hosts and networks.
type Cluster struct {
	// Eager has every link made at the start.
	Eager bool
	// Encrypt has the links between hosts use TLS.
	Encrypt bool
	// Ports bounds the ports that ranks listen on. Zeros mean any.
	Ports [2]uint16
	// Bind keeps each rank on its share of its host's cores.
	Bind bool
	// SplitCores and SplitGPUs tell each rank its share in the variables that libraries read.
	SplitCores, SplitGPUs bool

	// logins holds the logins that have begun.
	logins map[hosts.Host]*remote.Login
	// argument, if set, makes ftrun something else than an agent on each host.
	argument string
}

// UseMembers has the logins start ftrun with another argument, and lets them outlive this process.
func (c *Config) UseMembers(argument string) { c.argument, c.Starter.Lasting = argument, true }

// LogInAll returns a login for each host of the placement.
func (c *Config) LogInAll() (logins []*remote.Login, err error) {
	if err := allowLogins(len(c.Placement.Hosts)); err != nil {
		return nil, err
	}
	for _, h := range c.Placement.Hosts {
		logins = append(logins, c.logIn(h))
	}
	return logins, nil
}

// Place sets the Placement. A job's size depends on its hosts, so it first logs in
// to those that the job can do without: the nodes of a Slurm allocation and, with
// skip, all. It leaves out the ones that cannot be reached, but never the last. Run
// reports any other failure, and the end of ctx.
func (c *Config) Place(ctx context.Context, found []hosts.Host, skip bool, log zerolog.Logger, place func([]hosts.Host) (hosts.Placement, error)) (err error) {
	optional := func(h hosts.Host) bool { return h.Via != hosts.Direct && (skip || h.Allocated && h.Via == hosts.Srun) }
	for before := 0; before != len(found); {
		before = len(found)
		if c.Placement, err = place(found); err != nil || before == 1 || allowLogins(len(c.Placement.Hosts)) != nil {
			return err
		}
		tried := slices.DeleteFunc(slices.Clone(c.Placement.Hosts), func(h hosts.Host) bool { return !optional(h) })
		for _, h := range tried {
			c.logIn(h)
		}
		for _, h := range tried {
			failure := awaitLogin(ctx, c.logIn(h), log)
			if failure != nil && failure.Unreachable && len(found) > 1 {
				log.Warn().Str("host", h.Name).Msgf("going on without host %s: %s", h.Name, failure.Message)
				found = slices.DeleteFunc(found, func(other hosts.Host) bool { return other.Name == h.Name && other.User == h.User })
			}
		}
	}
	return nil
}

func awaitLogin(ctx context.Context, login *remote.Login, log zerolog.Logger) *remote.StartError {
	for {
		select {
		case <-login.Done:
			return login.Err
		case <-ctx.Done():
			return nil
		case line := <-login.Lines:
			if line.Notice {
				log.Warn().Msg(line.Text)
			} else {
				log.Debug().Msg(line.Text)
			}
		}
	}
}

// logIn returns the host's login, which it begins if need be.
func (c *Config) logIn(h hosts.Host) *remote.Login {
	if c.logins == nil {
		c.logins = map[hosts.Host]*remote.Login{}
	}
	if c.logins[h] == nil {
		// Every host is expected to have ftrun where this one does. allowLogins has
		// seen these calls work.
		ftrun, _ := os.Executable()
		if h.Via == hosts.Direct {
			ftrun, _ = proc.Self()
		}
		c.logins[h] = c.Starter.Start(h, c.startLimit(), ftrun, cmp.Or(c.argument, agent.Argument))
	}
	return c.logins[h]
}

// startLimit is how long an agent gets to answer.
func (c *Config) startLimit() time.Duration { return max(time.Minute, c.HangTimeout) }

func allowLogins(count int) error {
	// Each command takes three pipes and a process handle, and twice that while it starts.
	const filesPerHost, startingAtOnce, spareFiles = 4, 64, 32
	_, err := proc.Self()
	if err == nil {
		_, err = proc.RaiseFileLimit(uint64(filesPerHost*(count+min(count, startingAtOnce)) + spareFiles))
	}
	return err
}
