// Ftrun runs a program as the ranks of a job that survives crashes, on one host or
// many, much as mpirun does.
//
// Usage:
//
//	ftrun [flags] program [args...]
//	ftrun [flags] --join|--attach|--status|--stop DIR
//
// Run ftrun --help for the flags and some examples.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/launcher/internal/agent"
	"github.com/ftrun/ftrun/launcher/internal/client"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/member"
)

func main() {
	// Output passes through a tiny heap, which would be collected every few chunks.
	debug.SetGCPercent(400)
	debug.SetMemoryLimit(1 << 30)
	for _, serve := range []func([]string) (int, bool){agent.Main, member.Main, client.Main} {
		if status, served := serve(os.Args[1:]); served {
			os.Exit(status)
		}
	}
	os.Exit(run(os.Args))
}

func run(args []string) (status int) {
	began := time.Now()
	jsonLog := false
	app := &cli.App{
		Name:                  "ftrun",
		Flags:                 flags(),
		CustomAppHelpTemplate: help,
		// Help and version are flags of our own, so no program's name is taken for
		// a command, and -v is free.
		HideHelp:    true,
		HideVersion: true,
		// Commas and spaces belong to the values of -x and --kill.
		DisableSliceFlagSeparator: true,
		// The defaults print to standard output, and exit on their own.
		OnUsageError:   func(_ *cli.Context, err error, _ bool) error { return explainFlagError(err) },
		ExitErrHandler: func(*cli.Context, error) {},
		Action: func(c *cli.Context) error {
			if c.Bool("version") {
				fmt.Println(version())
				return nil
			}
			jsonLog = c.String("log-format") == "json"
			var err error
			status, err = act(c, began)
			return err
		},
	}
	err := app.Run(args)
	if err == nil {
		return status
	}
	if status = coordinator.StatusUsage; errors.Is(err, context.DeadlineExceeded) {
		status = coordinator.StatusTimeout
	} else if own, ok := errors.AsType[*client.Error](err); ok {
		status = own.Status
	}
	log := console.NewLogger(os.Stderr, jsonLog, false)
	log.Error().Int("status", status).Msg(err.Error())
	return status
}

func act(c *cli.Context, began time.Time) (status int, err error) {
	config := readWords(c, began)
	if mode, err := findMode(c); err != nil {
		return 0, err
	} else if mode != "" {
		return runMode(c, mode, config)
	}
	if err := configure(c, &config); err != nil {
		return 0, err
	}
	if config.JobDir != "" {
		return client.Start(config, c.Bool("detach"))
	}
	return job.Run(config)
}

func version() string {
	return fmt.Sprintf("ftrun %s %s %s/%s", jobfiles.Release(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
}
