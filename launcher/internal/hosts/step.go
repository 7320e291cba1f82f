package hosts

import (
	"fmt"
	"os"
	"strconv"
)

// LeadsStep reports whether this launcher is to run the job. Under "srun -n4 ftrun"
// there are four, and the first runs one job for all. With hosts of their own, the
// launchers are taken to want a job each.
func LeadsStep(o Options) (bool, error) {
	tasks, _ := strconv.Atoi(os.Getenv("SLURM_STEP_NUM_TASKS"))
	task := os.Getenv("SLURM_PROCID")
	switch {
	case tasks < 2 || task == "":
	case len(o.Lists) > 0 || o.File != "":
		if task == "1" {
			o.Warn(fmt.Sprintf("srun started ftrun %d times, and each runs a job of its own; for one job, leave out srun", tasks))
		}
	case task == "0":
	case os.Getenv("SLURM_TASK_PID") != strconv.Itoa(os.Getpid()):
		// A script would go on as though its job had run.
		return false, fmt.Errorf("srun started %d tasks that each run ftrun: leave out srun, since ftrun starts the ranks itself", tasks)
	default:
		if task == "1" {
			o.Warn(fmt.Sprintf("srun started ftrun %d times, and only the first runs the job; leave out srun", tasks))
		}
		return false, nil
	}
	return true, nil
}
