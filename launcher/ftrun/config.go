package main

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/agent"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/kill"
)

const defaultHangTimeout = 10 * time.Second

// readWords takes the flags that need no parsing.
func readWords(c *cli.Context, began time.Time) job.Config {
	config := job.Config{
		Began:      began,
		Args:       c.Args().Slice(),
		Net:        c.String("net"),
		Detector:   control.Detector(c.String("detector")),
		PIDFile:    c.String("pid-file"),
		ReportFile: c.String("report"),
		TraceFile:  c.String("trace"),
		OutputDir:  c.String("output-dir"),
		TagOutput:  c.Bool("tag-output"),
		JSONLog:    c.String("log-format") == "json",
		Verbose:    c.Bool("verbose"),
	}
	config.StatusLine = !c.Bool("no-status") && !config.JSONLog
	config.Eager, config.Options.NoInput = c.String("connect") == "eager", c.String("stdin") == "none"
	if config.OutputDir == "" {
		config.Options.Rows, config.Options.Columns = console.Size(os.Stdout)
	}
	config.Encrypt = c.Bool("encrypt")
	return config
}

// configure checks the whole command line before anything starts.
func configure(c *cli.Context, config *job.Config) error {
	for _, step := range []func(*cli.Context, *job.Config) error{
		checkWords, readTimes, readGrace, readEnvironment, readPorts, readJobDir, readHosts, readKills, readScheduler,
	} {
		if err := step(c, config); err != nil {
			return err
		}
	}
	return nil
}

func checkWords(c *cli.Context, config *job.Config) error {
	// An empty value is usually an unset shell variable.
	for _, name := range []string{"wdir", "hostfile", "ssh", "net", "pid-file", "report", "trace", "output-dir", "job-dir"} {
		if c.IsSet(name) && c.String(name) == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	named := map[string]string{}
	for _, name := range []string{"hostfile", "pid-file", "report", "trace"} {
		path, _ := filepath.Abs(c.String(name))
		if !c.IsSet(name) || strings.HasPrefix(path, "/dev/") {
			continue
		}
		if other, taken := named[path]; taken {
			return fmt.Errorf("--%s and --%s both name %s", other, name, c.String(name))
		}
		named[path] = name
	}
	if len(config.Args) == 0 {
		return errors.New("no program to run: the form is ftrun [flags] program [args...] (see ftrun --help)")
	}
	return checkChoices(c)
}

func checkChoices(c *cli.Context) error {
	for _, flag := range [][]string{{"detector", "ft", "tree", "fs"}, {"log-format", "text", "json"}, {"stdin", "0", "none"}, {"connect", "lazy", "eager"}} {
		if name, choices := flag[0], flag[1:]; !slices.Contains(choices, c.String(name)) {
			last := len(choices) - 1
			return fmt.Errorf("--%s takes %s or %s, not %q", name, strings.Join(choices[:last], ", "), choices[last], c.String(name))
		}
	}
	return nil
}

func readTimes(c *cli.Context, config *job.Config) (err error) {
	if config.Timeout, err = duration(c, "timeout"); err != nil {
		return err
	}
	if c.String("hang-timeout") == "off" {
		// Hosts and links keep their time-outs.
		config.HangTimeout, config.Options.NoEviction = defaultHangTimeout, true
		return nil
	}
	if config.HangTimeout, err = duration(c, "hang-timeout"); err != nil {
		return err
	}
	// The upper bound keeps sums of time-outs from overflowing.
	const longest = 10 * 365 * 24 * time.Hour
	if config.HangTimeout = min(config.HangTimeout, longest); config.HangTimeout < agent.MinHangTimeout {
		return fmt.Errorf("--hang-timeout must be at least %v, or off, not %v", agent.MinHangTimeout, config.HangTimeout)
	}
	return nil
}

func readGrace(c *cli.Context, config *job.Config) error {
	if !c.IsSet("grace") {
		config.SetGrace(c.Context, nil)
		return nil
	}
	grace, err := duration(c, "grace")
	config.SetGrace(c.Context, &grace)
	return err
}

func duration(c *cli.Context, name string) (time.Duration, error) {
	d, err := kill.ParseTime(c.String(name))
	if err != nil || d < 0 {
		return 0, fmt.Errorf("--%s takes a duration such as 1m30s, or plain seconds, not %q", name, c.String(name))
	}
	return d, nil
}

func readEnvironment(c *cli.Context, config *job.Config) (err error) {
	config.Path = os.Getenv("PATH")
	for _, pair := range c.StringSlice("x") {
		name, value, given := strings.Cut(pair, "=")
		if name == "" {
			return fmt.Errorf("-x takes NAME or NAME=VALUE, not %q", pair)
		}
		if !given {
			if value, given = os.LookupEnv(name); !given {
				config.Warnings = append(config.Warnings, fmt.Sprintf("-x %s: that variable is not set here, so it is not passed on", name))
				continue
			}
		}
		if name == "PATH" {
			config.Path = value
		}
		config.Env = append(config.Env, name+"="+value)
	}
	config.LaunchDir, err = os.Getwd()
	if config.Dir = c.String("wdir"); filepath.IsAbs(config.Dir) {
		config.LaunchDir = cmp.Or(config.LaunchDir, config.Dir)
		return nil
	}
	if err != nil {
		return fmt.Errorf("cannot find the working directory: %w", err)
	}
	config.Dir = filepath.Join(config.LaunchDir, config.Dir)
	return nil
}

func readKills(c *cli.Context, config *job.Config) (err error) {
	for _, text := range c.StringSlice("kill") {
		spec, err := kill.Parse(text, len(config.Placement.HostOf))
		if err != nil {
			return err
		}
		config.Kills = append(config.Kills, spec)
		config.ShowSeed = config.ShowSeed || spec.Random() && !c.IsSet("seed")
	}
	if !c.IsSet("seed") {
		// A short seed is easy to copy, and exact in every reader of JSON.
		config.Seed = uint64(rand.Uint32())
	} else if config.Seed, err = strconv.ParseUint(c.String("seed"), 10, 64); err != nil {
		return fmt.Errorf("--seed takes a whole number that is not negative, not %q", c.String("seed"))
	}
	return nil
}

// readScheduler prepares the job for the signals of the scheduler that runs it, if one does.
func readScheduler(_ *cli.Context, config *job.Config) error {
	config.Batch = hosts.InAllocation() && !console.HasTerminal()
	// LSF begins the end of every job with SIGINT to all of its processes.
	injected := slices.ContainsFunc(config.Kills, func(spec kill.Spec) bool { return spec.Signal() == syscall.SIGINT })
	config.Options.IgnoreInterrupt = hosts.InLSF() && !injected
	return nil
}
