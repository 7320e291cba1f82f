package main

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/apps/workpool/pool"
)

// describeOptions returns the settings that differ from their zero value.
func describeOptions(o *options) string {
	parts := []string{o.file}
	add := func(set bool, name string, value any) {
		if set {
			parts = append(parts, fmt.Sprint(name, "=", value))
		}
	}
	add(o.job.Log != "", "log", o.job.Log)
	add(!o.job.Restart, "resume", true)
	add(o.job.KeepOrder, "order", true)
	add(o.job.Tries != 0, "tries", o.job.Tries)
	add(o.job.Timeout != 0, "timeout", o.job.Timeout)
	add(o.job.TimeoutMedians != 0, "medians", o.job.TimeoutMedians)
	return strings.Join(parts, " ")
}

// Scripts depend on each of these forms, some of which urfave/cli would treat
// differently by default.
func TestCommandLines(t *testing.T) {
	const undefined = "flag provided but not defined: "
	for line, want := range map[string]string{
		"":                                  "-",
		"- -k":                              "- order=true",
		"f --log a,b --resume":              "f log=a,b resume=true",
		"-log=l f -resume":                  "f log=l resume=true",
		"--resume f --log l":                "f log=l resume=true",
		"--log a --log b=c":                 "- log=b=c",
		"--log l --resume f --resume=false": "f log=l",
		"-k f":                              "f order=true",
		"--k --keep-order -keep-order":      "- order=true",
		"-k --keep-order=false":             "-",
		"--keep-order=0 f -k=T":             "f order=true",
		"-k false":                          "false order=true",
		"--retries 010":                     "- tries=10",
		"--retries +3 f --timeout 010":      "f tries=3 timeout=10s",
		"--timeout 5 f --timeout 200%":      "f medians=2",
		"--timeout=200% --timeout=1m30":     "- timeout=1m30s",
		"--":                                "-",
		"-- -k":                             "-k",
		"-- --":                             "--",
		"-- f -k":                           "f order=true",
		"f --":                              "f",
		"help":                              "help",
		"h":                                 "h",
		"-k k":                              "k order=true",
		"--log l log":                       "log log=l",
		"-h":                                help,
		"--h":                               help,
		"-help":                             help,
		"--help=false":                      help,
		"a b --resume --help --nonsense":    help,
		"--nonsense --help":                 undefined + "-nonsense",
		"-kh":                               undefined + "-kh",
		"-kk":                               undefined + "-kk",
		"f --keep":                          undefined + "-keep",
		"-v":                                undefined + "-v",
		"--version":                         undefined + "-version",
		"--generate-bash-completion":        undefined + "-generate-bash-completion",
		"---k":                              "bad flag syntax: ---k",
		"-=":                                "bad flag syntax: -=",
		"f --log":                           "flag needs an argument: -log",
		"-k=maybe":                          `invalid boolean value "maybe" for -k: parse error`,
		"--resume=":                         `invalid boolean value "" for -resume: parse error`,
		"--log=":                            `invalid value "" for flag -log: want the name of a file`,
		"--log --help":                      `invalid value "--help" for flag -log: want the name of a file`,
		"--retries 0x10 --retries 1":        `invalid value "0x10" for flag -retries: want a number of tries, or 0 for no end`,
		"--resume":                          "--resume needs --log FILE",
		"a -k b --resume":                   `give one file of commands, not ["a" "b"]`,
		"help me":                           `give one file of commands, not ["help" "me"]`,
	} {
		o, got, err := parseOptions(strings.Fields(line))
		if err != nil {
			got, want = err.Error(), want+" (see ftfarm --help)"
		} else if o != nil {
			got = describeOptions(o)
		}
		if got != want {
			t.Errorf("ftfarm %s: got %q, want %q", line, got, want)
		}
	}
}

func TestHaltTakesTheFormsOfGNUParallel(t *testing.T) {
	for text, want := range map[string]pool.Halt{
		"never": {}, "0": {}, "1": {Failed: 1}, "2": {Failed: 1, Now: true}, "-1": {Succeeded: 1}, "-2": {Succeeded: 1, Now: true},
		"10%": {Failed: 3}, "now,fail=5": {Failed: 5, Now: true}, "soon,success=1%": {Succeeded: 1}, "soon,done=100%": {Ended: 25},
	} {
		if o, _, err := parseOptions([]string{"--halt", "2", "--halt-on-error", text}); err != nil || o.halt.of(25) != want {
			t.Errorf("--halt %s: %+v, %v", text, o, err)
		}
	}
}

func TestOptions(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"90": 90 * time.Second, ".5": time.Second / 2, "1.5m": 90 * time.Second, "1d2H3": 26*time.Hour + 3*time.Second, "20ms": 20 * time.Millisecond,
	} {
		if o, _, err := parseOptions([]string{"--timeout", text}); err != nil || o.job.Timeout != want {
			t.Errorf("--timeout %s: %+v, %v", text, o, err)
		}
	}
	o, _, err := parseOptions(strings.Fields("--timeout=250% file -k --retries 0 --log l --resume"))
	if err != nil || o.file != "file" || o.job.TimeoutMedians != 2.5 || !o.job.KeepOrder || o.job.Tries != math.MaxInt || o.job.Restart {
		t.Errorf("%+v, %v", o, err)
	}
	for _, bad := range []string{
		"--timeout 0", "--timeout -1", "--timeout 1x", "--timeout 1m5%", "--timeout 1.2.3", "--timeout 999999d",
		"--halt now", "--halt now,fail=0", "--halt 3", "--halt soon,done=101%", "--shell --resume", "--results {#}.out", "--results r.csv", "--process-slot-var 1a",
		"--retries -1", "--resume", "--log --resume", "a b", "-j 4",
	} {
		if o, _, err := parseOptions(strings.Fields(bad)); err == nil {
			t.Errorf("%s gave %+v", bad, o)
		}
	}
}

func TestGNUParallelsOptionsGetAHint(t *testing.T) {
	for option, want := range map[string]string{"-j4": "ftrun -np", "--joblog=l": "--log FILE", "-S": "ftrun -H"} {
		if _, _, err := parseOptions([]string{option}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v", option, err)
		}
	}
}
