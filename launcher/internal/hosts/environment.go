package hosts

import (
	"os"
	"slices"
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
