package memory

import (
	"io/fs"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

func limits() []limit {
	root := os.DirFS("/")
	return slices.Concat(processLimits(root), hostLimits(root))
}

// addressStep is the address space that may go at any moment: Go takes 64 MiB at a
// time for its heap, and so does the C library for a new thread.
const addressStep = 128 << 20

func processLimits(root fs.FS) (found []limit) {
	for _, l := range []struct {
		resource     int
		flag, status string
		step         int64
	}{{unix.RLIMIT_AS, "-v", "VmSize:", addressStep}, {unix.RLIMIT_DATA, "-d", "VmData:", 0}} {
		var bound unix.Rlimit
		if unix.Getrlimit(l.resource, &bound) == nil && bound.Cur < math.MaxInt64 {
			used, _ := value(read(root, "proc/self/status"), l.status)
			found = append(found, limit{
				name: "of memory that ulimit " + l.flag + " allows a rank", cure: "raise that, or use more ranks",
				total: int64(bound.Cur), free: int64(bound.Cur) - used<<10 - l.step,
			})
		}
	}
	return found
}

// hostLimits has those of the control groups, as Slurm and containers set them,
// and that of the host. Swap counts as memory.
func hostLimits(root fs.FS) (found []limit) {
	info := read(root, "proc/meminfo")
	swap, _ := value(info, "SwapFree:")
	for line := range strings.Lines(read(root, "proc/self/cgroup")) {
		parts := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(parts) < 3 || !path.IsAbs(parts[2]) {
			continue
		}
		for group := parts[2]; ; group = path.Dir(group) {
			if l, ok := groupLimit(root, parts[1], group, swap<<10); ok {
				found = append(found, l)
			}
			if group == "/" {
				break
			}
		}
	}
	if free, ok := value(info, "MemAvailable:"); ok {
		total, _ := value(info, "MemTotal:")
		found = append(found, hostLimit(total<<10, (free+swap)<<10))
	}
	return found
}

func groupLimit(root fs.FS, controllers, group string, swap int64) (l limit, ok bool) {
	dir, limitFile, usedFile, prefix := path.Join("sys/fs/cgroup", group), "memory.max", "memory.current", ""
	if controllers == "memory" { // Version 1.
		dir, limitFile, usedFile, prefix = path.Join("sys/fs/cgroup/memory", group), "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
	} else if controllers != "" {
		return l, false
	}
	number := func(file string) (int64, bool) { return value(read(root, path.Join(dir, file)), "") }
	total, ok := number(limitFile)
	if !ok || total > math.MaxInt64/2 {
		return l, false
	}
	if most, ok := number("memory.swap.max"); ok {
		swap = min(swap, most)
	} else if both, ok := number("memory.memsw.limit_in_bytes"); ok {
		swap = min(swap, both-total)
	}
	// The kernel gives up cached files, such as the graph's own, before it kills.
	used, _ := number(usedFile)
	stat := read(root, path.Join(dir, "memory.stat"))
	active, _ := value(stat, prefix+"active_file ")
	inactive, _ := value(stat, prefix+"inactive_file ")
	return limit{
		name: "of memory that its control group allows", cure: "ask for more, or use more hosts",
		total: total, free: total + swap - used + active + inactive, shared: true,
	}, true
}

// read returns nothing for a file that is not there, which sets no limit.
func read(root fs.FS, name string) string {
	content, _ := fs.ReadFile(root, name)
	return string(content)
}

// value returns the number on the first line that begins with key.
func value(text, key string) (int64, bool) {
	for line := range strings.Lines(text) {
		if rest, ok := strings.CutPrefix(line, key); ok {
			n, err := strconv.ParseInt(strings.TrimSuffix(strings.TrimSpace(rest), " kB"), 10, 64)
			return n, err == nil
		}
	}
	return 0, false
}
