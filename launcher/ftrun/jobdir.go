package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/launcher/internal/client"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/member"
)

const defaultRespawns = 10

// respawnFlag is --respawn, with or without a number.
type respawnFlag struct{ limit int }

func (r *respawnFlag) IsBoolFlag() bool { return true }
func (r *respawnFlag) String() string   { return strconv.Itoa(r.limit) }

func (r *respawnFlag) Set(value string) (err error) {
	if value == "true" {
		r.limit = defaultRespawns
	} else if r.limit, err = strconv.Atoi(value); err != nil || r.limit < 0 {
		return strconv.ErrSyntax
	}
	return nil
}

// readJobDir comes before any login.
func readJobDir(c *cli.Context, config *job.Config) (err error) {
	if !c.IsSet("job-dir") {
		for _, name := range []string{"detach", "respawn"} {
			if c.IsSet(name) {
				return fmt.Errorf("--%s needs --job-dir DIR", name)
			}
		}
		return nil
	}
	if first := config.Args[0]; c.IsSet("respawn") && first != "" && strings.Trim(first, "0123456789") == "" {
		return fmt.Errorf("a limit for --respawn is written --respawn=%s", first)
	}
	if strings.HasPrefix(c.String("job-dir"), "-") {
		return fmt.Errorf("--job-dir takes a directory, and is followed by %s", c.String("job-dir"))
	}
	if config.JobDir, err = filepath.Abs(c.String("job-dir")); err != nil {
		return fmt.Errorf("--job-dir: %w", err)
	}
	config.Respawn = c.Generic("respawn").(*respawnFlag).limit
	return jobfiles.CheckNew(config.JobDir)
}

var displayFlags = []string{"log-format", "verbose", "no-status"}

// modes holds the flags that act on a job which has started, and the others that each allows.
var modes = map[string][]string{
	"attach": nil, "status": nil, "stop": nil,
	"join": {"np", "host", "H", "hostfile", "ppn", "map-by", "ssh", "net", "encrypt", "skip-unreachable", "detach", "oversubscribe", "allow-run-as-root"},
}

// findMode returns the empty string if the command line starts a job.
func findMode(c *cli.Context) (mode string, err error) {
	var set []string
	for _, flag := range c.App.Flags {
		name := flag.Names()[0]
		if _, isMode := modes[name]; c.IsSet(name) && isMode && mode == "" {
			mode = name
		} else if c.IsSet(name) {
			set = append(set, name)
		}
	}
	if mode == "" {
		return "", nil
	}
	for _, name := range set {
		if !slices.Contains(displayFlags, name) && !slices.Contains(modes[mode], name) {
			return "", fmt.Errorf("%s does not go with --%s (see ftrun --help)", written(name), mode)
		}
	}
	switch {
	case c.String(mode) == "":
		return "", fmt.Errorf("--%s is empty", mode)
	case c.Args().Present():
		return "", fmt.Errorf("--%s takes only the job's directory, and no program such as %q", mode, c.Args().First())
	}
	return mode, checkChoices(c)
}

func written(flag string) string {
	if len(flag) <= 2 || flag == "ppn" {
		return "-" + flag
	}
	return "--" + flag
}

func runMode(c *cli.Context, mode string, config job.Config) (int, error) {
	path := c.String(mode)
	display := client.Display{StatusLine: config.StatusLine, JSONLog: config.JSONLog, Verbose: config.Verbose}
	switch mode {
	case "attach":
		return client.Attach(path, display)
	case "status":
		return 0, client.Status(path, config.JSONLog, os.Stdout)
	case "stop":
		return 0, client.Stop(path, display)
	}
	j, err := client.OpenToJoin(path)
	if err != nil {
		return 0, err
	}
	if c.Bool("encrypt") && !j.Encrypt {
		return 0, errors.New("--encrypt: the job was started without it, so the links between its ranks are not encrypted")
	}
	config.JobDir, config.Ports, config.Encrypt, config.HangTimeout = j.Home(), j.Ports, j.Encrypt, j.HangTimeout
	if err := readHosts(c, &config); err != nil {
		return 0, err
	}
	return client.Join(j, config, c.Bool("detach"))
}

// useMembers has the logins start members, in a job that has a directory.
func useMembers(config *job.Config) {
	if config.JobDir != "" {
		config.UseMembers(member.Argument)
	}
}
