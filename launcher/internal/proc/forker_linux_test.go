package proc

import (
	"fmt"
	"io"
	"os"
	"syscall"
	"testing"
)

func TestForkerHasOnlyTheDescriptorsThatItIsGiven(t *testing.T) {
	// This starts the runtime's poller.
	if _, err := os.ReadFile("/proc/self/stat"); err != nil {
		t.Fatal(err)
	}
	for range 8 {
		forker := NewForker()
		if forker == nil {
			t.Skip("this system gives a thread no table of its own")
		}
		read, write, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		const high = 900
		if err := syscall.Dup3(int(write.Fd()), high, 0); err != nil {
			t.Fatal(err)
		}
		if _, err := os.Readlink(fmt.Sprint("/proc/self/fd/", high)); err != nil {
			t.Errorf("/proc no longer shows the process's own table: %v", err)
		}
		err = forker.Run([]int{high}, func(given []int) error {
			if syscall.Fstat(high, new(syscall.Stat_t)) == nil {
				t.Error("the thread shares the process's table")
			}
			_, err := syscall.Write(given[0], []byte("here"))
			return err
		})
		_, _ = syscall.Close(high), write.Close()
		// The read ends only if the thread has closed its copy.
		if got, _ := io.ReadAll(read); err != nil || string(got) != "here" {
			t.Errorf("read %q after %v", got, err)
		}
		_ = read.Close()
	}
}
