// Ftfarm runs a file of shell commands, one a line, on all the ranks of a job,
// whichever of them crash:
//
//	ftrun -np 64 ftfarm --log farm.log --resume commands.txt
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/internal/printable"
	"github.com/ftrun/ftrun/rank"
)

const usageStatus = 2

func main() {
	if len(os.Args) == 3 && os.Args[1] == guardArgument {
		killOrphans(os.Args[2])
		return
	}
	// A rank does one thing at a time, and idle threads that look for more cost as
	// much as a tenth of a trivial command.
	runtime.GOMAXPROCS(1)
	kept := keptInputPath()
	rank.Main(func(w *rank.World) error {
		o, help, err := parseOptions(os.Args[1:])
		// The commands' output is the whole answer, so a late crash takes nothing from it.
		if w.SetResult(help); o == nil {
			err = rank.WithExitCode(err, usageStatus)
		} else {
			err = farm(w, o, kept)
		}
		if err != nil {
			return printableError{err}
		}
		return nil
	})
}

// A printableError may hold the name of a file, or a part of a command.
type printableError struct{ error }

func (e printableError) Error() string { return printable.Text(e.error.Error()) }
func (e printableError) Unwrap() error { return e.error }

// A task is a command. Only its text counts in the digest by which a log knows its inputs.
type task struct {
	Text    string
	command *cmdfile.Command `msgpack:"-"`
}

func farm(w *rank.World, o *options, kept string) error {
	in, err := shareInput(w, o, kept)
	if err != nil {
		return err
	}
	if w.Rank() == w.Alive()[0] && !in.kept {
		name := printable.Line(inputName(o.file))
		if len(in.Commands) == 0 {
			fmt.Fprintf(os.Stderr, "ftfarm: %s holds no commands\n", name)
		}
		for _, warning := range in.Warnings {
			fmt.Fprintf(os.Stderr, "ftfarm: %s: %s\n", name, warning)
		}
	}
	job := o.job
	for i := range in.Commands {
		c := &in.Commands[i]
		job.Inputs, job.Lines = append(job.Inputs, task{c.Text, c}), append(job.Lines, c.Line)
	}
	job.Name, job.ResumeByName, job.AvoidBadHosts, job.Elastic = func(t task) string { return t.Text }, true, true, true
	if job.DryRun {
		job = pool.MapJob[task, struct{}]{
			Inputs: job.Inputs, Name: job.Name, Log: job.Log, Restart: job.Restart, ResumeByName: true, DryRun: true, KeepOrder: true, Run: show,
		}
	} else {
		job.Halt = o.halt.of(len(job.Inputs))
		r, err := newRunner(in, o, slotOf(w, kept != ""))
		if err != nil {
			return err
		}
		job.Run = func(ctx context.Context, t task) (struct{}, error) { return struct{}{}, r.run(ctx, t.command) }
	}
	_, err = pool.Map(w, job)
	if failed, ok := errors.AsType[*pool.MapError](err); ok && isWanted(failed, job.Halt) {
		return nil
	}
	return err
}

func show(ctx context.Context, t task) (struct{}, error) {
	stdout, _ := pool.Output(ctx)
	_, err := fmt.Fprintln(stdout, printable.Text(t.Text))
	return struct{}{}, err
}
