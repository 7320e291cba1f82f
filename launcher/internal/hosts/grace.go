package hosts

import (
	"context"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"
)

const (
	// usualGrace is Slurm's default. Too long a guess is harmless, since the
	// scheduler then sends SIGKILL itself.
	usualGrace = 30 * time.Second
	// askLimit bounds a question to Slurm's controller.
	askLimit = 5 * time.Second
)

var killWait = regexp.MustCompile(`(?m)^KillWait\s*=\s*(\d+) sec`)

// SchedulerGrace returns the time that the scheduler leaves between SIGTERM and
// SIGKILL, or otherwise outside an allocation. It may take seconds to find out.
func SchedulerGrace(ctx context.Context, otherwise time.Duration) time.Duration {
	if !InAllocation() {
		return otherwise
	}
	if os.Getenv("SLURM_JOB_ID") != "" {
		if match := killWait.FindStringSubmatch(askSlurm(ctx, "scontrol", "show", "config")); match != nil {
			if seconds, err := strconv.ParseUint(match[1], 10, 16); err == nil {
				return time.Duration(seconds) * time.Second
			}
		}
	}
	return usualGrace
}

// askSlurm returns what one of Slurm's commands prints, or nothing if it fails.
func askSlurm(ctx context.Context, program string, args ...string) string {
	ctx, cancel := context.WithTimeout(ctx, askLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.WaitDelay = time.Second
	out, err := cmd.Output()
	if err != nil {
		return ""
	}
	return string(out)
}
