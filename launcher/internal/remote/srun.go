package remote

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/launcher/internal/hosts"
)

// srunOptions make a step of one task that has all of the job's CPUs and memory on
// its node, and takes none from other steps. With a step for each node, a lost
// node ends only its own step.
var srunOptions = []string{
	"--nodes=1", "--ntasks=1", "--ntasks-per-node=1", "--overlap", "--whole", "--mem=0", "--cpu-bind=none",
	"--mpi=none", "--export=ALL", "--unbuffered", "--job-name=ftrun",
}

var (
	// refusedGRES is how srun refuses a --gres.
	refusedGRES = regexp.MustCompile(`Invalid generic resource`)
	// componentSuffix marks a variable for one component of a heterogeneous job. srun reads both forms.
	componentSuffix = regexp.MustCompile(`_(HET|PACK)_GROUP_\d+$`)
	// srunChatter matches srun's lines, and srunTrouble those of them that still
	// matter once its step has begun.
	srunChatter = regexp.MustCompile(`^srun: `)
	srunTrouble = regexp.MustCompile(`(?i)^srun: (error|fatal|warning)`)
)

// oomKillStep overrides a cluster's OOMKillStep, under which one rank that runs out of memory
// would take its agent and the node's other ranks with it. Slurm before 24.11 has no such
// setting: it ignores the variable, but would refuse the option.
const oomKillStep = "SLURM_OOM_KILL_STEP"

// srunSettings are variables by which srun would label or divert the stream, choose
// other nodes, or kill the step.
var srunSettings = []string{
	"SLURM_LABELIO", "SLURM_STDINMODE", "SLURM_STDOUTMODE", "SLURM_STDERRMODE",
	"SRUN_INPUT", "SRUN_OUTPUT", "SRUN_ERROR", "SLURM_HOSTFILE", "SLURM_DISTRIBUTION", oomKillStep,
}

// taskSettings are variables by which srun would size the step for one of the job's
// tasks, or for all of its nodes. Programs read some, so the agent gets them back.
var taskSettings = []string{
	"SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_CPUS_PER_GPU", "SLURM_TRES_PER_TASK", "SLURM_EXACT", "SLURM_EXCLUSIVE",
	"SLURM_GPUS", "SLURM_GPUS_PER_TASK", "SLURM_GPUS_PER_NODE", "SLURM_GPUS_PER_SOCKET", "SLURM_GPU_BIND", "SLURM_TRES_BIND",
	"SLURM_MEM_PER_CPU", "SLURM_MEM_PER_GPU", "SLURM_MEM_PER_NODE",
	"SLURM_NTASKS_PER_GPU", "SLURM_NTASKS_PER_TRES", "SLURM_NTASKS_PER_CORE", "SLURM_NTASKS_PER_SOCKET",
}

// srunCommand asks for GPUs with --gres or, as a fallback, with --gpus. Slurm 22.05
// refuses the first beyond what the job's poorest node has, and 24.11 may wait for
// ever on the second.
func srunCommand(h hosts.Host, agent []string, fallback bool) *exec.Cmd {
	args, gres := append(slices.Clone(srunOptions), "--nodelist="+h.Name), h.GRES
	if h.GPUs > 0 && fallback {
		args = append(args, "--gpus="+strconv.Itoa(h.GPUs))
	} else if h.GPUs > 0 {
		gres = strings.TrimSuffix("gpu:"+strconv.Itoa(h.GPUs)+","+gres, ",")
	}
	if gres != "" {
		args = append(args, "--gres="+gres)
	}
	if h.Component != "" {
		args = append(args, "--het-group="+string(h.Component))
	}
	env := []string{oomKillStep + "=0"}
	var restored []string
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		switch setting := componentSuffix.ReplaceAllString(name, ""); {
		case slices.Contains(srunSettings, setting):
		case !slices.Contains(taskSettings, setting):
			env = append(env, variable)
		case name == h.Component.Variable(setting):
			restored = append(restored, setting+"="+value)
		}
	}
	if restored != nil {
		args = append(append(args, "/usr/bin/env"), restored...)
	}
	cmd := exec.Command("srun", append(args, agent...)...)
	cmd.Env = env
	return cmd
}
