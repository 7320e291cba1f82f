//go:build linux

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestBadUsageIsNamedOnStderrAndRunsNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("many launches, and none of them runs a job")
	}
	t.Parallel()
	for want, args := range map[string][]string{
		"there is no flag -nq .see ftrun --help":         {"-nq", "2"},
		`-np takes .* 1 to 16384, not "0"`:               {"-np", "0"},
		`-np takes .* not "16385"`:                       {"-np", "16385"},
		`-np takes .* not "0x10"`:                        {"-np", "0x10"},
		`-ppn takes .* not "-1"`:                         {"-ppn", "-1"},
		`--detector takes ft, tree or fs, not "safra"`:   {"--detector", "safra"},
		`--log-format takes text or json`:                {"--log-format", "xml"},
		`--timeout takes a duration .* not "soon"`:       {"--timeout", "soon"},
		`--timeout takes a duration .* not "-1s"`:        {"--timeout", "-1s"},
		`--hang-timeout must be at least`:                {"--hang-timeout", "0"},
		`--grace takes a duration .* not "-1"`:           {"--grace", "-1"},
		`--stdin takes 0 or none, not "all"`:             {"--stdin", "all"},
		`--seed takes .* not "-3"`:                       {"--seed", "-3"},
		`--kill "4@1s": there is no rank 4`:              {"-np", "4", "--kill", "4@1s"},
		`-x takes NAME or NAME=VALUE`:                    {"-x", "=1"},
		`there is no flag --bind-to-core: use --bind-to`: {"--bind-to-core"},
		`--bind-to takes core or none, not "socket"`:     {"--bind-to", "socket"},
		`--ports takes a range`:                          {"--ports", "9-8"},
		`--ports 5000-5001 is too few for the 3 ranks`:   {"-np", "3", "--ports", "5000-5001"},
		`there is no flag -N: use -ppn`:                  {"-N", "2"},
		`there is no flag -np4: write -np 4`:             {"-np4"},
		`--report is empty`:                              {"--report", ""},
		`--report and --trace both name`:                 {"--report", "a", "--trace", "./a"},
		`--report: cannot write no/r: no such`:           {"--report", "no/r"},
		`--trace: cannot write .: is a directory`:        {"--trace", "."},
		`--pid-file: cannot write no/p: no such`:         {"--pid-file", "no/p"},
		`--output-dir: .*not a directory`:                {"--output-dir", "/dev/null/x"},
		`cannot work in .*/nowhere: no such`:             {"--wdir", "nowhere"},
		`.*no-hosts`:                                     {"--hostfile", "no-hosts"},
		`.*socket`:                                       {"--map-by", "socket"},
	} {
		start(t, append(args, "echo", "ran")...).exits(2).prints("").says(want)
	}
	start(t, "-np", "2").exits(2).prints("").says("no program to run")
}

func TestForgottenFileNameSparesTheProgram(t *testing.T) {
	t.Parallel()
	const script = "#!/bin/sh\n"
	for _, flag := range []string{"--trace", "--report", "--pid-file"} {
		l := prepare(t, flag, "./queens", "12")
		l.write("queens", script, 0o777)
		if l.start().exits(2).says(flag+" takes the name of a file to write, and ./queens is a program").read("queens") != script {
			l.fatalf("the program was overwritten")
		}
	}
	l := prepare(t, "-np", "1", "--report", "report.json", "true")
	l.write("report.json", "{}", 0o777)
	if l.start().exits(0).report().Ranks != 1 {
		l.fatalf("an old report that was marked executable was kept")
	}
}

func TestHelpAndManualNameEveryFlag(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../../docs/launcher.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, ask := range []string{"--help", "-h"} {
		l := start(t, ask).exits(0).says().prints(help)
		for _, flag := range flags() {
			for _, name := range flag.Names() {
				if pattern := "[ `]--?" + regexp.QuoteMeta(name) + `\b`; matches(pattern, help) == 0 || matches(pattern, string(manual)) == 0 {
					l.t.Errorf("the help or the manual lacks %s", name)
				}
			}
		}
	}
}

func TestVersion(t *testing.T) {
	t.Parallel()
	if l := start(t, "--version").exits(0).says(); matches(`^ftrun \S+ go\S+ linux/`, l.stdout.String()) != 1 {
		l.fatalf("want a version")
	}
}

func TestRankCountIsDecimalAndDefaultsToTheCPUs(t *testing.T) {
	t.Parallel()
	start(t, "-np", "010", "printenv", "FTRUN_SIZE").exits(0).prints(strings.Repeat("10\n", 10))
	start(t, "-n", "1", "printenv", "FTRUN_SIZE").exits(0).prints("1\n")
	start(t, "printenv", "FTRUN_SIZE").exits(0).printsLines(slices.Repeat([]string{strconv.Itoa(runtime.NumCPU())}, runtime.NumCPU())...)
}

func TestProgramsNamedLikeCommands(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"help", "h", "version"} {
		l := prepare(t, "-np", "1", name)
		l.write(name, "#!/bin/sh\necho mine\n", 0o777)
		l.start().exits(0).prints("mine\n")
	}
}

func TestProgramThatCannotRun(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		for _, c := range []struct {
			name   string
			status int
			want   string
		}{
			{"no-such-program", 127, "not found on PATH"},
			{"./no-such-program", 127, "not found"},
			{"/no/such/program", 127, "not found"},
			{"./bad-interpreter", 127, "its interpreter"},
			{"./plain", 126, ".* is not executable"},
			{"./no-hash-bang", 126, "it is neither a program"},
			{"/tmp", 126, "is a directory"},
		} {
			args := with("-np", "3", c.name)
			l := prepare(t, args...)
			l.write("plain", "#!/bin/sh\n", 0o666)
			l.write("no-hash-bang", "echo\n", 0o777)
			l.write("bad-interpreter", "#!/no/such/shell\n", 0o777)
			where := ""
			if args[0] == "--ssh" {
				where = `host 127\.0\.0\.\d: `
			}
			l.start().exits(c.status).prints("").says(where + "cannot run " + c.name + ": " + c.want)
		}
	})
}

func TestArgumentsArriveExactly(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		args := []string{"", "two words", `"q" 'r'`, "$HOME", "`id`", "*", ":", "-np", "3", "--help", "--", "a\nb", "\xff", "a,b", ";"}
		l := prepare(t, with(append([]string{"-np", "1", "./my tools/show args"}, args...)...)...)
		l.write("my tools/show args", "#!/bin/sh\nprintf '<%s>' \"$@\"\n", 0o777)
		l.start().exits(0).says().prints("<" + strings.Join(args, "><") + ">")
	})
}

func TestEnvironmentAndWorkingDirectory(t *testing.T) {
	everywhere(t, func(t *testing.T, with func(...string) []string) {
		l := prepare(t, with("-np", "2", "-x", "A= a,b=$c ", "-x", "B", "-x", "C=", "-x", "FTRUN_RANK=9", "--wdir", "sub dir", "show")...)
		l.write("bin/show", "#!/bin/sh\necho \"$FTRUN_RANK/$FTRUN_SIZE <$A> <$B> <${C-unset}> $(pwd -P)\"\n", 0o777)
		l.write("sub dir/file", "", 0o666)
		l.Env = append(l.Env, "B=from here", "PATH="+filepath.Join(l.Dir, "bin")+":"+os.Getenv("PATH"))
		dir, _ := filepath.EvalSymlinks(filepath.Join(l.Dir, "sub dir"))
		l.start().exits(0).printsLines("0/2 < a,b=$c > <from here> <> "+dir, "1/2 < a,b=$c > <from here> <> "+dir)
	})
}

func TestUnsetVariableIsOnlyAWarning(t *testing.T) {
	t.Parallel()
	start(t, "-np", "1", "-x", "NO_SUCH_NAME", "sh", "-c", "echo ${NO_SUCH_NAME-unset}").exits(0).prints("unset\n").says("-x NO_SUCH_NAME: .*not set")
}

func TestHostListsAddUpUnderEitherName(t *testing.T) {
	t.Parallel()
	start(t, "-H", "localhost", "--host", "localhost:2", "-H", "localhost", "printenv", "FTRUN_SIZE").exits(0).prints("4\n4\n4\n4\n")
}

func TestLocalRanksFollowThePlacement(t *testing.T) {
	t.Parallel()
	start(t, "--ssh", program(t, "fakessh"), "-H", "localhost:2,"+hostA+":2", "--map-by", "node", "-np", "3",
		"sh", "-c", "echo $FTRUN_RANK $FTRUN_LOCAL_RANK/$FTRUN_LOCAL_SIZE").exits(0).says().printsLines("0 0/2", "1 0/1", "2 1/2")
}

func TestRanksStartClean(t *testing.T) {
	t.Parallel()
	l := prepare(t, "-np", "1", "sh", "-c", "grep -E 'SigIgn|SigBlk' /proc/self/status; ls /proc/$$/fd")
	// The test's own surroundings may leave descriptors open.
	usual := slices.DeleteFunc(strings.Fields(testjob.Run(t, "sh", "-c", "ls /proc/$$/fd; true").Stdout), func(name string) bool {
		descriptor, _ := strconv.Atoi(name)
		return descriptor >= 64
	})
	l.Args, l.Path = append([]string{"sh", "-c", `trap '' INT HUP PIPE TTIN QUIT; exec "$@"`, "sh"}, l.Args...), "/bin/sh"
	l.start().exits(0).printsLines(append(usual, "64", "SigBlk:\t0000000000000000", "SigIgn:\t0000000000000000")...)
}

func TestProcessSubstitution(t *testing.T) {
	t.Parallel()
	l := prepare(t, "-np", "1", "cat")
	l.Args, l.Path = append([]string{"bash", "-c", `"$@" <(echo piped)`, "bash"}, l.Args...), "/bin/bash"
	l.start().exits(0).prints("piped\n")
}

func TestDescriptorLimit(t *testing.T) {
	t.Parallel()
	under := func(limit string) *launch {
		l := prepare(t, "-np", "100", "echo", "ran")
		l.Args, l.Path = append([]string{"sh", "-c", "ulimit " + limit + ` && exec "$@"`, "sh"}, l.Args...), "/bin/sh"
		return l.start()
	}
	all := strings.Repeat("ran\n", 100)
	under("-Sn 64").exits(0).prints(all)
	under("-n 512").exits(0).prints(all)
	// Only a privileged user can raise a hard limit.
	l := under("-n 100")
	if <-l.ended; l.ProcessState.Success() {
		l.prints(all)
	} else {
		l.exits(1).prints("").says("the job needs 512 open files but the limit is 100: raise it with ulimit -n 512")
	}
}
