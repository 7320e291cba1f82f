package agent

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func allowedCores() [][]int {
	var allowed unix.CPUSet
	if unix.SchedGetaffinity(0, &allowed) != nil {
		return numberedCores()
	}
	var cpus []int
	for cpu := 0; len(cpus) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return byCore(cpus, os.DirFS("/sys/devices/system/cpu"))
}

// byCore groups CPUs by core, and orders the cores by socket, so that consecutive
// ones share a cache. A CPU that sysfs does not describe is a core of its own.
func byCore(cpus []int, sysfs fs.FS) [][]int {
	// Each list in sysfs starts with its lowest CPU.
	lowest := func(cpu int, list string) int {
		text, _ := fs.ReadFile(sysfs, fmt.Sprintf("cpu%d/topology/%s", cpu, list))
		digits := strings.IndexAny(string(text)+",", ",-\n")
		if first, err := strconv.Atoi(string(text[:digits])); err == nil {
			return first
		}
		return cpu
	}
	type place struct{ socket, core, cpu int }
	places := make([]place, len(cpus))
	for i, cpu := range cpus {
		places[i] = place{lowest(cpu, "core_siblings_list"), lowest(cpu, "thread_siblings_list"), cpu}
	}
	slices.SortFunc(places, func(a, b place) int { return cmp.Or(a.socket-b.socket, a.core-b.core, a.cpu-b.cpu) })
	var cores [][]int
	for i, p := range places {
		if i == 0 || p.core != places[i-1].core {
			cores = append(cores, nil)
		}
		cores[len(cores)-1] = append(cores[len(cores)-1], p.cpu)
	}
	return cores
}

// forkOn binds the thread that forks, so the child is bound before it has threads
// of its own. That thread must live on: its end would send the parent-death signal.
func forkOn(cpus []int, fork func() (int, error)) (int, error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, bound unix.CPUSet
	for _, cpu := range cpus {
		bound.Set(cpu)
	}
	err := unix.SchedGetaffinity(0, &before)
	if err == nil {
		err = unix.SchedSetaffinity(0, &bound)
	}
	if err != nil {
		return 0, fmt.Errorf("binding it to CPUs %v: %w", cpus, err)
	}
	defer func() { _ = unix.SchedSetaffinity(0, &before) }()
	return fork()
}
