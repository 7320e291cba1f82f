package client

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/term"

	"github.com/ftrun/ftrun/internal/coordinator"
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/job"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/proc"
	"github.com/ftrun/ftrun/launcher/internal/report"
)

// Start starts a job in its Config.JobDir. Unless it is to detach, it then shows the job as
// [Attach] does, and returns its status.
func Start(config job.Config, detach bool) (int, error) {
	display := Display{StatusLine: config.StatusLine, JSONLog: config.JSONLog, Verbose: config.Verbose}
	log, signals := display.logger(), catchSignals()
	if err := prepareFiles(&config); err != nil {
		return 0, err
	}
	config.Options.NoInput = config.Options.NoInput || !hasInput()
	if detach {
		// The output is for whoever attaches, and not for this terminal.
		config.Options.Rows, config.Options.Columns = 0, 0
	}
	config.LogNotes(log)
	g, err := logIn(&config, log, signals)
	if err != nil {
		return 0, err
	}
	if err := found(g, &config); err != nil {
		g.cancel()
		return 0, err
	}
	if detach {
		log.Info().Msgf("the job has started: ftrun --attach %[1]s shows it, and ftrun --stop %[1]s ends it", config.JobDir)
		return 0, nil
	}
	return (&attachment{job: g.job, display: display, signals: signals, group: g}).run()
}

// prepareFiles checks the files that the coordinators will write, and empties those of an
// earlier job.
func prepareFiles(config *job.Config) error {
	if err := jobfiles.MakeDirectory(config.JobDir); err != nil {
		return err
	}
	files, err := config.ClaimFiles()
	if err != nil {
		return err
	}
	for flag, path := range map[string]string{"--pid-file": config.PIDFile, "--report": config.ReportFile, "--trace": config.TraceFile} {
		if file, _ := report.Claim(flag, path); file.IsStream() && path != os.DevNull {
			return fmt.Errorf("with --job-dir, %s must name a file, since another host may be the one to write it; %s is none", flag, path)
		}
	}
	files.PIDs.Remove()
	_, err = console.New(os.Stdout, os.Stderr, console.Options{Ranks: len(config.Placement.HostOf), Dir: config.OutputDir})
	return err
}

// hasInput is false for a terminal, which the job must not depend on.
func hasInput() bool {
	info, err := os.Stdin.Stat()
	null, _ := os.Stat(os.DevNull)
	return err == nil && !os.SameFile(info, null) && !term.IsTerminal(int(os.Stdin.Fd()))
}

// found puts the job in its directory, and has the group's first host become the coordinator.
func found(g *group, config *job.Config) error {
	j, err := jobfiles.Create(jobfiles.NewSpec(config))
	if err != nil {
		return err
	}
	g.job = j
	for i := range g.members {
		g.members[i].brief.Offer.Founder = i + 1
	}
	if !config.Options.NoInput {
		g.copier, err = startCopyingInput(j)
	}
	if err == nil {
		err = g.enlist(g.members[:1])
	}
	if err == nil {
		err = g.enlist(g.members[1:])
	}
	if err != nil {
		abandon(g, j)
	}
	return err
}

// abandon ends a job whose first hosts could not all join. No rank has run then, so the
// directory holds nothing worth keeping, and the mended command can use it again.
func abandon(g *group, j *jobfiles.Job) {
	w := newWatcher(j)
	if w.look() == nil && w.view.Epoch > 0 && jobdir.RequestSignal(j.State, syscall.SIGINT) == nil {
		for w.look() == nil && !w.view.Outcome.Ended && !w.vacant(w.timing.Term()) {
			g.pause()
		}
	}
	g.job = nil
	g.cancel()
	if w.view.Epoch == 0 || w.view.Outcome.Ended && !hasLaunched(j) {
		j.Discard()
	}
}

func hasLaunched(j *jobfiles.Job) (launched bool) {
	follower := jobdir.Follower{Dir: j.State}
	_, err := follower.Read(func(r jobdir.Record) { launched = launched || r.Launch != nil })
	return launched || err != nil
}

// inputArgument makes ftrun copy its standard input into a job's directory. That is a process of
// its own, so that the input outlasts the ftrun that started the job.
const inputArgument = "--internal-input"

func startCopyingInput(j *jobfiles.Job) (*os.Process, error) {
	self, err := proc.Self()
	if err != nil {
		return nil, err
	}
	copier := exec.Command(self, inputArgument, j.Home())
	copier.Stdin, copier.SysProcAttr = os.Stdin, &syscall.SysProcAttr{Setsid: true}
	if err := copier.Start(); err != nil {
		return nil, fmt.Errorf("cannot copy the standard input: %w", err)
	}
	return copier.Process, nil
}

// Main copies a job's input if args, without the program's name, ask for that. It returns the
// status to exit with.
func Main(args []string) (status int, served bool) {
	if len(args) != 2 || args[0] != inputArgument {
		return 0, false
	}
	j, err := jobfiles.Open(args[1])
	if err == nil {
		// A job whose input breaks off fails, so this waits longer than a member would.
		w := newWatcher(j)
		w.absentLeases *= 3
		err = j.CopyInput(os.Stdin, func() bool {
			return w.look() != nil || w.view.Outcome.Ended || w.vacant(patienceLeases*w.timing.Lease)
		})
	}
	if err != nil {
		return coordinator.StatusFailed, true
	}
	return 0, true
}
