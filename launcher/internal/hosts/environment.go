package hosts

import (
	"os"
	"regexp"
	"slices"
	"strings"
)

// The variables that show that a batch scheduler started this process.
var (
	lsfVariables        = []string{"LSB_JOBID", "LSB_MCPU_HOSTS", "LSB_DJOB_HOSTFILE", "LSB_HOSTS"}
	allocationVariables = slices.Concat(lsfVariables, []string{"SLURM_JOB_ID", "PBS_JOBID", "PBS_NODEFILE", "PE_HOSTFILE", "SGE_JOB_SPOOL_DIR"})
)

// InAllocation reports whether this process is part of a job of Slurm, PBS, LSF or Grid Engine.
func InAllocation() bool { return slices.ContainsFunc(allocationVariables, isSet) }

// InLSF reports whether this process is part of a job of LSF.
func InLSF() bool { return slices.ContainsFunc(lsfVariables, isSet) }

func isSet(variable string) bool { return os.Getenv(variable) != "" }

var (
	// hostSpecific matches the variables that describe one host, login or task. Another host
	// has its own values, or is better off with none.
	hostSpecific = regexp.MustCompile(`^(` + strings.Join([]string{
		`HOST|HOSTNAME|TMPDIR|TMP|TEMP|PWD|OLDPWD|SHLVL|_`,
		`SSH_.*|DISPLAY|XAUTHORITY|XDG_RUNTIME_DIR|XDG_SESSION_.*|DBUS_SESSION_BUS_ADDRESS|KRB5CCNAME`,
		`.*_VISIBLE_DEVICES.*|GPU_DEVICE_ORDINAL|ZE_AFFINITY_MASK`,
		`PBS_(NODENUM|VNODENUM|TASKNUM|MOMPORT|GPUFILE)|NCPUS`,
		`LSB_BIND_.*|LSB_JOBRES_.*|LSF_PM_TASKID|LS_JOBPID`,
		`SGE_(BINDING|HGR_.*|JOB_SPOOL_DIR)|QRSH_.*|QUEUE`,
		`SLURMD_.*|SLURM_(NODEID|PROCID|LOCALID|GTIDS|TASK_PID|JOB_GPUS|STEP_GPUS|.*_ON_NODE|CPU_BIND.*|TOPOLOGY_.*)`,
	}, "|") + `)=`)
	// shellVariable matches those that every shell passes on. dash drops the others, such as
	// bash's exported functions.
	shellVariable = regexp.MustCompile(`^[A-Za-z_]\w*=`)
)

// JobEnvironment returns the variables of a scheduler's job that the host's agent does not
// inherit, and its ranks need. Another user's login gets none.
func (h Host) JobEnvironment() []string {
	switch {
	case h.Via == Srun:
		return slices.DeleteFunc(os.Environ(), shellVariable.MatchString)
	case h.Via == SSH && InAllocation() && (h.User == "" || h.User == os.Getenv("USER")):
		return slices.DeleteFunc(os.Environ(), hostSpecific.MatchString)
	}
	return nil
}
