package main

import "github.com/urfave/cli/v2"

// flags returns what help describes. Numbers are strings here, because the library
// would read 010 as eight.
func flags() []cli.Flag {
	return []cli.Flag{
		text("np", "", "n"),
		text("detector", "ft"),
		text("hang-timeout", defaultHangTimeout.String()),
		text("timeout", "0"),
		text("grace", ""),
		text("stdin", "0"),
		list("x"),
		text("wdir", ""),

		// These are two flags because the library refuses a mix of one flag's names.
		list("host"),
		list("H"),
		text("hostfile", "", "f", "machinefile"),
		text("ppn", ""),
		text("map-by", ""),
		text("ssh", ""),
		text("net", ""),
		text("connect", "lazy"),
		text("ports", ""),
		toggle("encrypt"),
		text("bind-to", "none"),
		toggle("split-cores"),
		toggle("split-gpus"),
		toggle("skip-unreachable"),
		toggle("oversubscribe"),
		toggle("allow-run-as-root"),

		text("job-dir", ""),
		toggle("detach"),
		&cli.GenericFlag{Name: "respawn", Value: &respawnFlag{}},
		text("join", ""),
		text("attach", ""),
		text("status", ""),
		text("stop", ""),

		list("kill"),
		text("seed", ""),
		text("pid-file", ""),

		toggle("tag-output"),
		text("output-dir", ""),
		text("report", ""),
		text("trace", ""),
		toggle("no-status"),
		text("log-format", "text"),
		toggle("verbose", "v"),
		toggle("version", "V"),
		toggle("help", "h"),
	}
}

func text(name, value string, aliases ...string) cli.Flag {
	return &cli.StringFlag{Name: name, Value: value, Aliases: aliases}
}

func list(name string) cli.Flag { return &cli.StringSliceFlag{Name: name, KeepSpace: true} }

func toggle(name string, aliases ...string) cli.Flag {
	return &cli.BoolFlag{Name: name, Aliases: aliases}
}

const help = `ftrun runs a program as the ranks of a job that survives crashes.

Usage:
  ftrun [flags] program [args...]
  ftrun [flags] --join|--attach|--status|--stop DIR

Examples:
  ftrun -np 64 workpool                           64 ranks on this host
  ftrun -np 64 --kill random=32@0s..100ms workpool   the same answer with half killed
  ftrun -np 8 --kill 0@token --kill 2@300ms:STOP workpool --tree T1L
  ftrun -H a:4,b:4 -x GOGC=400 ./program input    two hosts, over ssh
  salloc -N2 ftrun workpool                       hosts and slots from Slurm
  ftrun -np 4 --tag-output hostname               any program runs

The job:
  -np, -n N             ranks (default: the hosts' slots, else this host's CPUs)
  --detector ft|tree|fs   how the end of a phase is found: by a token ring (default),
                        along a tree, or by a ring that fails on the first crash
  --hang-timeout TIME|off   kill a rank that is silent this long (default 10s)
  --grace TIME          how long ranks get between TERM and KILL (default 1.5s, or
                        the scheduler's), and what they leave running (default 10s)
  --timeout TIME        show what each rank is doing, then end the job
                        TIME is a duration such as 1m30s, or plain seconds
  --stdin 0|none        give standard input to rank 0 (default), or to nobody
  -x NAME[=VALUE]       give the ranks this variable; repeatable
  --wdir DIR            the ranks' working directory (default: this one)

Hosts:
  -H, --host a:4,b:4    hosts and their slots; repeatable
  --hostfile, -f, -machinefile FILE
                        the same from a file, as Open MPI or MPICH write it
  -ppn N                ranks on each host
  --map-by slot|node    fill each host in turn (default), or deal ranks out
  --bind-to core|none   keep each rank on its share of the cores (default none)
  --split-cores         set OMP_NUM_THREADS to the size of each rank's share
  --split-gpus          show each rank only GPUs of its own
  --skip-unreachable    start without the hosts that cannot be reached
  --ssh COMMAND         what to run in place of ssh
  --net CIDR|INTERFACE  the network that ranks use between hosts
  --ports LOW-HIGH      the TCP ports that ranks listen on, for a firewall
  --encrypt             use TLS 1.3 for all that passes between hosts
  --connect lazy|eager  make each link at its first use (default), or all at the start
  --oversubscribe, --allow-run-as-root
                        accepted for mpirun's sake; both are always allowed

A job that outlives its machines:
  --job-dir DIR         keep the job in a directory that all hosts share, so that any
                        of them can take over, and others can join
  --detach              return once the job has started, or the hosts have joined
  --respawn[=N]         replace crashed ranks, at most N times (default 10)
  --join DIR            offer the job this host, or those of -H or the allocation
  --attach DIR          print its output from the start, and exit with its status
  --status DIR          show its state, its coordinator and its hosts
  --stop DIR            end it, and wait for that

Crashes on purpose:
  --kill WHO@WHEN[:SIGNAL]   repeatable; SIGNAL defaults to KILL
        WHO:  3 | 0,5-9 | random=8
        WHEN: 200ms | 50ms..2s   from when all ranks have joined
              start              before joining
              token              while holding the token, or before a first report up the tree
              announce           midway through announcing
  --seed N              fix the random choices; printed when not given
  --pid-file FILE       lines of "rank host pid", once all ranks have started

Output:
  --tag-output          start each line with its rank, as in "[3] "
  --output-dir DIR      write the ranks' output to DIR/rank-N.stdout and .stderr
  --report FILE         JSON: crashes, phases, messages, token hops, memory
  --trace FILE          a timeline in the Trace Event format, for Perfetto
  --no-status           no status line on the terminal
  --log-format text|json   the form of ftrun's own messages on standard error
  -v, --verbose         also log each step of the launch
  -V, --version         print the version
  -h, --help            print this text

While a job runs, Ctrl-\ (SIGQUIT) shows what each rank is doing. Ctrl-C ends it.

Exit status: 0 if every survivor finished well, else the first failed rank's
(128 + N for signal N); 2 bad usage; 124 --timeout; 126 or 127 the program cannot
be run or found; 75 the ranks saved their work and stopped, or a job with a
directory has no host left.
`
