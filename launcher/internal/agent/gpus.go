package agent

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// gpuVariables are those in which schedulers and users list the GPUs that a process may use.
var gpuVariables = []string{"CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "ZE_AFFINITY_MASK"}

// A gpuList is the GPUs of a host, as one variable names them.
type gpuList struct {
	variable string
	gpus     []string
}

// gpusToSplit returns the lists of which each rank gets a part. The ranks' environment is
// env, and given holds the variables of -x.
func gpusToSplit(how link.GPUShare, ranks int, env, given []string) ([]gpuList, error) {
	var lists []gpuList
	for _, pair := range env {
		if name, value, _ := strings.Cut(pair, "="); slices.Contains(gpuVariables, name) {
			lists = append(lists, gpuList{name, parseGPUs(value)})
		}
	}
	switch how {
	case link.SchedulersGPUs:
		return slices.DeleteFunc(lists, func(l gpuList) bool { return l.empty() || slices.ContainsFunc(given, sets(l.variable)) }), nil
	case link.OwnGPUs:
		return enoughGPUs(lists, ranks)
	default:
		return nil, nil
	}
}

func (l gpuList) empty() bool { return len(l.gpus) == 0 }

// enoughGPUs returns lists with a GPU for every rank.
func enoughGPUs(lists []gpuList, ranks int) ([]gpuList, error) {
	if lists == nil {
		gpus, err := nvidiaGPUs()
		if err != nil {
			return nil, fmt.Errorf("nvidia-smi cannot list the GPUs: %w; list them in one of %s", err, strings.Join(gpuVariables, ", "))
		}
		lists = []gpuList{{gpuVariables[0], gpus}}
	}
	first := lists[0].variable
	// An empty list beside a full one only turns off another maker's GPUs.
	if lists = slices.DeleteFunc(lists, gpuList.empty); len(lists) == 0 {
		return nil, fmt.Errorf("there is no GPU in %s", first)
	}
	for _, l := range lists {
		if len(l.gpus) < ranks {
			return nil, fmt.Errorf("%d ranks need a GPU each, but there is only %s=%s; use -ppn %d", ranks, l.variable, strings.Join(l.gpus, ","), len(l.gpus))
		}
	}
	return lists, nil
}

// parseGPUs stops where CUDA does, at an entry such as -1 that names no GPU.
func parseGPUs(list string) []string {
	gpus := strings.Fields(strings.ReplaceAll(list, ",", " "))
	if i := slices.IndexFunc(gpus, func(gpu string) bool { return gpu[0] == '-' || gpu == "NoDevFiles" || gpu == "none" }); i >= 0 {
		return gpus[:i]
	}
	return gpus
}

// nvidiaGPUs returns the numbers of the GPUs that this process may open.
func nvidiaGPUs() ([]string, error) {
	// The driver may take seconds for each GPU that is idle.
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	query := exec.CommandContext(ctx, "nvidia-smi", "--query-gpu=index", "--format=csv,noheader")
	query.WaitDelay = time.Second
	out, err := query.Output()
	if text := strings.TrimSpace(string(out)); err != nil && text != "" {
		err = fmt.Errorf("%w: %s", err, text)
	}
	return strings.Fields(string(out)), err
}
