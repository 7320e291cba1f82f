package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

const help = `ftfarm runs one shell command a line on all the ranks of a job, whichever crash.

  ftrun -np 64 ftfarm [options] commands.txt
  generate | ftrun -np 64 ftfarm [options]

Each rank runs one command at a time, with /bin/sh. A command's output appears
whole, once, when it ends. The exit status is 0 only if every command succeeded.

  --log FILE        record how each command ended, as JSON lines
  --resume          skip the commands that the log shows to have succeeded
  --timeout TIME    kill a command after 90 (seconds), 1.5m, 2h30m or 1d, or
                    after 300% of the median time of those that succeeded
  --retries N       try a failing command N times in all; 0 is without end
  -k, --keep-order  print output in the order of the lines
  -h, --help        print this
`

type options struct {
	// file is standardInput, or a path.
	file string
	job  pool.MapJob[string, struct{}]
}

// parseOptions returns no options for --help, or for bad usage. Options may follow
// the file.
func parseOptions(args []string) (*options, string, error) {
	o := &options{file: standardInput}
	flags := flag.NewFlagSet("ftfarm", flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.Func("log", "", o.setLog)
	resume := flags.Bool("resume", false, "")
	flags.Func("timeout", "", o.setTimeout)
	flags.Func("retries", "", o.setRetries)
	flags.BoolVar(&o.job.KeepOrder, "keep-order", false, "")
	flags.BoolVar(&o.job.KeepOrder, "k", false, "")
	var files []string
	err := flags.Parse(args)
	for ; err == nil && flags.NArg() > 0; err = flags.Parse(flags.Args()[1:]) {
		files = append(files, flags.Arg(0))
	}
	switch {
	case errors.Is(err, flag.ErrHelp):
		return nil, help, nil
	case err != nil:
	case len(files) > 1:
		err = fmt.Errorf("give one file of commands, not %q", files)
	case *resume && o.job.Log == "":
		err = errors.New("--resume needs --log FILE")
	case len(files) == 1:
		o.file = files[0]
	}
	if err != nil {
		return nil, "", fmt.Errorf("%w (see ftfarm --help)", err)
	}
	o.job.Restart = !*resume
	return o, "", nil
}

func (o *options) setLog(text string) error {
	if text == "" || strings.HasPrefix(text, "-") {
		return errors.New("want the name of a file")
	}
	o.job.Log = text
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
