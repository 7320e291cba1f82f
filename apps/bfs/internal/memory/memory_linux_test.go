package memory

import (
	"fmt"
	"strings"
	"testing"
	"testing/fstest"
)

func TestTheTightestLimitIsNamed(t *testing.T) {
	const host = "MemTotal:  8388608 kB\nMemAvailable:  4194304 kB\nSwapFree:  0 kB\n"
	mebibytes := func(n int) string { return fmt.Sprintln(n << 20) }
	for name, c := range map[string]struct {
		files map[string]string
		// room is in MiB.
		room int64
		want string
	}{
		"the host": {map[string]string{"proc/self/cgroup": "0::/\n"}, 4096, "8.0 GiB of memory on its host"},
		"a group above": {map[string]string{
			"proc/self/cgroup":                  "0::/job/step\n",
			"sys/fs/cgroup/job/step/memory.max": "max\n",
			"sys/fs/cgroup/job/memory.max":      mebibytes(500),
			"sys/fs/cgroup/job/memory.current":  mebibytes(400),
			"sys/fs/cgroup/job/memory.stat":     "inactive_file " + mebibytes(150) + "active_file " + mebibytes(50),
		}, 300, "500 MiB of memory that its control group allows"},
		"version 1": {map[string]string{
			"proc/self/cgroup":                               "5:cpu:/other\n4:memory:/job\n",
			"sys/fs/cgroup/memory/memory.limit_in_bytes":     "9223372036854771712\n",
			"sys/fs/cgroup/memory/job/memory.limit_in_bytes": mebibytes(2048),
			"sys/fs/cgroup/memory/job/memory.usage_in_bytes": mebibytes(1048),
			"sys/fs/cgroup/memory/job/memory.stat":           "active_file 0\ntotal_active_file " + mebibytes(100),
		}, 1100, "2.0 GiB of memory that its control group allows"},
	} {
		root := fstest.MapFS{"proc/meminfo": {Data: []byte(host)}}
		for file, content := range c.files {
			root[file] = &fstest.MapFile{Data: []byte(content)}
		}
		most := c.room<<20 - margin
		if err := check(hostLimits(root), 0, most, 0); err != nil {
			t.Errorf("%s: %v", name, err)
		}
		if err := check(hostLimits(root), 0, most+1, 0); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", name, err, c.want)
		}
	}
}
