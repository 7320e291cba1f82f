// Ftfarm runs a file of shell commands, one a line, on all the ranks of a job,
// whichever of them crash:
//
//	ftrun -np 64 ftfarm --log farm.log --resume commands.txt
package main

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"github.com/ftrun/ftrun/apps/workpool/pool"
	"github.com/ftrun/ftrun/rank"
)

const usageStatus = 2

func main() {
	if len(os.Args) == 3 && os.Args[1] == guardArgument {
		guard(os.Args[2])
		return
	}
	// A rank does one thing at a time, and idle threads that look for more cost as
	// much as a tenth of a trivial command.
	runtime.GOMAXPROCS(1)
	rank.Main(func(w *rank.World) error {
		o, help, err := parseOptions(os.Args[1:])
		// The commands' output is the whole answer, so a late crash takes nothing from it.
		if w.SetResult(help); o == nil {
			return rank.WithExitCode(err, usageStatus)
		}
		return farm(w, o)
	})
}

func farm(w *rank.World, o *options) error {
	text, err := shareInput(w, o.file)
	if err != nil {
		return err
	}
	job := o.job
	if job.Inputs, job.Lines, err = parseCommands(text); err != nil {
		return rank.WithExitCode(fmt.Errorf("%s: %w", inputName(o.file), err), usageStatus)
	}
	if len(job.Inputs) == 0 && w.Rank() == w.Alive()[0] {
		fmt.Fprintf(os.Stderr, "ftfarm: %s holds no commands\n", inputName(o.file))
	}
	sh, err := newShell()
	if err != nil {
		return err
	}
	job.Name = func(command string) string { return command }
	job.Run = func(ctx context.Context, command string) (struct{}, error) {
		stdout, stderr := pool.Output(ctx)
		return struct{}{}, sh.run(ctx, command, stdout, stderr)
	}
	_, err = pool.Map(w, job)
	return err
}
