package main

import (
	"errors"
	"flag"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"
	"mvdan.cc/sh/v3/syntax"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

const help = `ftfarm runs one shell command a line on all the ranks of a job, whichever crash.

  ftrun -np 64 ftfarm [options] commands.txt
  generate | ftrun -np 64 ftfarm [options]

Each rank runs one command at a time, with /bin/sh, or with bash if the command
needs that. A command's output appears whole, once, when it ends. The exit status
is 0 only if every command succeeded, or --halt has got what it asked for.

  --log FILE          record how each command ended, as JSON lines
  --resume            skip the commands whose text the log shows to have succeeded
  --dry-run           print the commands that would run, and run none
  --shell PROGRAM     run every command with this shell, as a #! line also asks
  --timeout TIME      kill a command after 90 (seconds), 1.5m, 2h30m or 1d, or
                      after 300% of the median time of those that succeeded
  --retries N         try a failing command N times in all; 0 is without end
  --halt WHEN,WHY     start no more commands (soon), or also kill those running
                      (now), after fail=N, success=N or done=N; N may be a share
  --results DIR       write each command's output, as it comes, to files in DIR
  -k, --keep-order    print output in the order of the lines
  --process-slot-var NAME
                      set NAME to the command's slot on its host, counted from 0;
                      PARALLEL_JOBSLOT always holds it, counted from 1
  --ignore-leftovers  do not fail a command that leaves processes to be killed
  -h, --help          print this

ftrun --split-cores gives each command its share of the cores in OMP_NUM_THREADS,
and ftrun --split-gpus gives it GPUs of its own.
`

type options struct {
	// file is standardInput, or a path.
	file                         string
	shell, results, slotVariable string
	resume, ignoreLeftovers      bool
	halt                         haltRule
	job                          pool.MapJob[task, struct{}]
}

// parseOptions returns no options for --help, or for bad usage. Options may follow
// the file.
func parseOptions(args []string) (*options, string, error) {
	o := &options{file: standardInput}
	var files []string
	var err error
	for len(args) > 0 && err == nil {
		if args, err = o.parseFlags(args); len(args) > 0 {
			files, args = append(files, args[0]), args[1:]
		}
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		return nil, help, nil
	case err != nil:
	case len(files) > 1:
		err = fmt.Errorf("give one file of commands, not %q", files)
	case o.resume && o.job.Log == "":
		err = errors.New("--resume needs --log FILE")
	case len(files) == 1:
		o.file = files[0]
	}
	if err != nil {
		for _, hint := range hints {
			if hint.flags.MatchString(err.Error()) {
				err = fmt.Errorf("%w; %s", err, hint.advice)
			}
		}
		return nil, "", fmt.Errorf("%w (see ftfarm --help)", err)
	}
	o.job.Restart = !o.resume
	return o, "", nil
}

// hints are for those who know GNU parallel.
var hints = []struct {
	flags  *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`not defined: -([jP]\d*|jobs|max-procs)$`), "ftrun -np says how many commands run at once"},
	{regexp.MustCompile(`not defined: -(S|sshlogin|slf|sshloginfile)$`), "ftrun -H or --hostfile names the hosts"},
	{regexp.MustCompile(`not defined: -(joblog|resume-failed|retry-failed)$`), "use --log FILE and --resume, which also runs the failed commands"},
}

// parseFlags adds the flags at the start of args to o, and returns the rest.
func (o *options) parseFlags(args []string) (rest []string, err error) {
	app := &cli.App{
		Name: "ftfarm",
		Flags: []cli.Flag{
			&cli.GenericFlag{Name: "log", Value: setter(o.setLog)},
			&cli.GenericFlag{Name: "timeout", Value: setter(o.setTimeout)},
			&cli.GenericFlag{Name: "retries", Value: setter(o.setRetries)},
			&cli.GenericFlag{Name: "halt", Value: setter(o.halt.set)},
			&cli.GenericFlag{Name: "halt-on-error", Value: setter(o.halt.set)},
			&cli.GenericFlag{Name: "shell", Value: setter(o.setShell)},
			&cli.GenericFlag{Name: "results", Value: setter(o.setResults)},
			&cli.GenericFlag{Name: "process-slot-var", Value: setter(o.setSlotVariable)},
			&cli.BoolFlag{Name: "dry-run", Value: o.job.DryRun, Destination: &o.job.DryRun},
			&cli.BoolFlag{Name: "ignore-leftovers", Value: o.ignoreLeftovers, Destination: &o.ignoreLeftovers},
			&cli.BoolFlag{Name: "resume", Value: o.resume, Destination: &o.resume},
			// These are two flags because the library refuses a mix of one flag's names.
			&cli.BoolFlag{Name: "keep-order", Value: o.job.KeepOrder, Destination: &o.job.KeepOrder},
			&cli.BoolFlag{Name: "k", Value: o.job.KeepOrder, Destination: &o.job.KeepOrder},
		},
		// A file may then be named help, and -h ends the parsing with flag.ErrHelp.
		HideHelp:     true,
		OnUsageError: func(_ *cli.Context, err error, _ bool) error { return err },
		Action: func(c *cli.Context) error {
			rest = c.Args().Slice()
			return nil
		},
	}
	err = app.Run(append([]string{app.Name}, args...))
	return rest, err
}

// A setter is a flag that checks and stores each value as it is parsed.
type setter func(text string) error

func (s setter) Set(text string) error { return s(text) }
func (setter) String() string          { return "" }

func (o *options) setLog(text string) error {
	if text == "" || strings.HasPrefix(text, "-") {
		return errors.New("want the name of a file")
	}
	o.job.Log = text
	return nil
}

func (o *options) setShell(text string) error {
	if strings.TrimSpace(text) == "" || strings.HasPrefix(text, "-") {
		return errors.New("want a shell, such as bash")
	}
	o.shell = text
	return nil
}

// parallelResults matches the names to which GNU parallel gives another meaning.
var parallelResults = regexp.MustCompile(`\{.*\}|\.(csv|tsv|json)$`)

func (o *options) setResults(text string) error {
	if text == "" || strings.HasPrefix(text, "-") || parallelResults.MatchString(text) {
		return errors.New("want the name of a directory, without replacement strings and not that of a table")
	}
	o.results = text
	return nil
}

func (o *options) setSlotVariable(text string) error {
	if !syntax.ValidName(text) {
		return errors.New("want the name of a variable")
	}
	o.slotVariable = text
	return nil
}

func (o *options) setRetries(text string) error {
	tries, err := strconv.Atoi(text)
	if err != nil || tries < 0 {
		return errors.New("want a number of tries, or 0 for no end")
	}
	if o.job.Tries = tries; tries == 0 {
		o.job.Tries = math.MaxInt
	}
	return nil
}

var timePart = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)(ms|[smhd%]?)`)

func (o *options) setTimeout(text string) error {
	units := map[string]time.Duration{"ms": time.Millisecond, "": time.Second, "s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour}
	bad := errors.New("want a time above zero such as 90, 1.5m or 2h30m, or a share of the median such as 300%")
	var total float64
	for rest := strings.ToLower(text); rest != ""; {
		part := timePart.FindStringSubmatch(rest)
		if part == nil {
			return bad
		}
		number, err := strconv.ParseFloat(part[1], 64)
		if part[0] == text && part[2] == "%" && number > 0 {
			o.job.Timeout, o.job.TimeoutMedians = 0, number/100
			return nil
		}
		if rest = rest[len(part[0]):]; err != nil || part[2] == "%" || part[2] == "" && rest != "" {
			return bad
		}
		total += number * float64(units[part[2]])
	}
	if total < 1 || total >= math.MaxInt64 {
		return bad
	}
	o.job.Timeout, o.job.TimeoutMedians = time.Duration(total), 0
	return nil
}
