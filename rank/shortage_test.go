package rank_test

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// In these jobs rank 3 is short of descriptors or memory while its links are made.
func TestAShortageFencesNobody(t *testing.T) {
	skipIfShort(t)
	// The jobs mostly wait, so all run at once, whatever -parallel says.
	var jobs sync.WaitGroup
	defer jobs.Wait()
	check := func(timeout, args string, status int, want ...string) {
		jobs.Go(func() {
			t.Run(args, func(t *testing.T) {
				result := testjob.Ftrun(t, append([]string{"-np", "7", "--hang-timeout", timeout, scenario(t)}, strings.Fields(args)...)...)
				ok := result.Status == status && !strings.Contains(result.Stderr, "fenc") && !strings.Contains(result.Stderr, "crash")
				for _, text := range want {
					ok = ok && strings.Contains(result.Stdout+result.Stderr, text)
				}
				if !ok {
					t.Error(result)
				}
			})
		})
	}
	for _, dialler := range []string{"peers", "self", "both"} {
		check("1m", "exhaust "+dialler+" soon", 0, "all arrived")
		check("1m", "exhaust "+dialler+" slowly", 0, "all arrived")
		check("2s", "exhaust "+dialler+" never", 1, "rank 3 failed: out of file descriptors", "too many open files", "ulimit -n")
	}
	check("2s", "stranger waits", 0)
	check("1m", "stranger dials", 0)
	if runtime.GOOS == "linux" {
		check("2s", fmt.Sprintf("refuse socket %d", syscall.ENOBUFS), 1, "rank 3 failed: out of memory", "no buffer space")
		check("2s", fmt.Sprintf("refuse accept %d", syscall.ENFILE), 1, "rank 3 failed: out of file descriptors", "fs.file-max")
		check("2s", fmt.Sprintf("refuse dup %d", syscall.ENOMEM), 1, "rank 3 failed: out of memory", "cannot allocate memory")
	}
}
