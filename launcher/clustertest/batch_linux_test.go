package clustertest

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const (
	ordinaryUser = 4242
	// envNewSlurm names a directory that testdata/fetch-slurm.sh has filled.
	envNewSlurm = "FTRUN_TEST_NEW_SLURM"
)

// The nodes have two CPUs, two GPUs that are only device files, and memory that
// Slurm counts and limits.
const slurmConf = `ClusterName=test
SlurmctldHost=alpha(%s)
SlurmUser=root
AuthInfo=socket=/run/munge.socket
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurm
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=1000
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherParams=OverMemoryKill
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1,bf_interval=1
SlurmdParameters=config_overrides
MessageTimeout=60
KillWait=40
GresTypes=gpu
NodeName=DEFAULT Sockets=1 CoresPerSocket=2 ThreadsPerCore=1 RealMemory=4000 Gres=gpu:fake:2
NodeName=beta NodeAddr=%s
NodeName=gamma NodeAddr=%s
PartitionName=all Nodes=ALL Default=YES
`

// newSlurmCluster runs the installed Slurm's controller on alpha, and a node on each
// of beta and gamma. Its jobs belong to an ordinary user.
func newSlurmCluster(t *testing.T) *cluster {
	t.Helper()
	return newSlurmClusterFrom(t, "")
}

// forEachSlurm runs a test on the installed Slurm and, in a long run, on 24.11.
func forEachSlurm(t *testing.T, test func(t *testing.T, c *cluster)) {
	t.Helper()
	t.Parallel()
	t.Run("installed", func(t *testing.T) { test(t, newSlurmCluster(t)) })
	if root := os.Getenv(envNewSlurm); root != "" || testjob.Long() {
		t.Run("24.11", func(t *testing.T) {
			if root == "" {
				lacking(t, envNewSlurm+" to name a directory that testdata/fetch-slurm.sh has filled")
			}
			c := newSlurmClusterFrom(t, root)
			wantParts(t, c.beta.shell("srun --version"), " 24.11")
			test(t, c)
		})
	}
}

// newSlurmClusterFrom lays the packages that are unpacked in root, if any, over
// each host's own.
func newSlurmClusterFrom(t *testing.T, root string) *cluster {
	t.Helper()
	t.Parallel()
	need(t, "munged", "slurmctld", "slurmd", "salloc", "sbatch", "srun", "sinfo", "scontrol", "setpriv")
	c := newCluster(t, 3)
	c.owner = ordinaryUser
	must(t, os.Chown(c.dir, c.owner, c.owner))
	must(t, os.Chmod(filepath.Dir(testjob.Build(t, "launcher/ftrun")), 0o755))
	key := c.write("munge.key", strings.Repeat(c.dir, 4))
	c.write("slurm.conf", fmt.Sprintf(slurmConf, lan.address(0), lan.address(1), lan.address(2)))
	c.write("gres.conf", "Name=gpu Type=fake File=/run/gpu[0-1]\n")
	if root != "" {
		c.write("cgroup.conf", "CgroupPlugin=disabled\n")
	}
	for _, h := range c.hosts {
		if root != "" {
			h.shell(`mount -t overlay -o "ro,lowerdir=$1/usr:/usr" overlay /usr
				cd "$1"; for plugins in usr/lib/*/slurm-wlm; do mount --bind "$plugins" "/$plugins"; done`, root)
		}
		h.shell("mkdir /run/slurm; mknod /run/gpu0 c 1 3; mknod /run/gpu1 c 1 5")
		h.daemon("Created 2 work threads", "munged", "--foreground", "--force", "--key-file="+key,
			"--socket=/run/munge.socket", "--pid-file=/run/munge.pid", "--seed-file=/run/munge.seed")
	}
	c.alpha.daemon("Running as primary controller", "slurmctld", "-D")
	for _, h := range c.hosts[1:] {
		h.daemon("slurmd started", "slurmd", "-D")
	}
	await(t, "both nodes are idle", func() bool {
		return slices.Equal(strings.Fields(c.alpha.shell("sinfo --noheader --Node --format=%t")), []string{"idle", "idle"})
	})
	return c
}

func salloc(options []string, line []string) []string {
	return slices.Concat([]string{"salloc", "--quiet", "-N2"}, options, line)
}

// submit is sbatch --wait without its pauses of many seconds, and with the job's
// output as its own.
const submit = `
rm -f batch.out batch.err; mkfifo batch.out batch.err
id=$(sbatch --parsable -N2 --output=batch.out --error=batch.err "$@")
cat batch.err >&2 & cat batch.out; wait
for try in $(seq 600); do
	[ -n "$(squeue --noheader --jobs="$id")" ] || break
	sleep 0.1
done
code=$(scontrol show job "$id" | sed -n 's/.* ExitCode=//p')
[ "${code#*:}" = 0 ] || exit $((128 + ${code#*:}))
exit "${code%:*}"`

// sbatch prepares a batch job on both nodes, whose bash script runs on beta. The
// job has the script's output and status.
func (c *cluster) sbatch(script string, options ...string) *job {
	c.t.Helper()
	path := c.write("batch.sh", "#!/bin/bash\n"+script+"\n")
	return c.prepare(slices.Concat([]string{"sh", "-ec", submit, "sh"}, options, []string{path}))
}

// scancel cancels the cluster's jobs.
func (c *cluster) scancel(options ...string) {
	c.t.Helper()
	c.alpha.shell(`scancel "$@" $(squeue --noheader --format=%i)`, options...)
}

// quoted returns a command line as a shell reads it.
func quoted(line []string) string {
	words := make([]string, len(line))
	for i, word := range line {
		words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return strings.Join(words, " ")
}
