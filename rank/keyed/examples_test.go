package keyed_test

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

// An example is a command of a real program, with its serial answer.
type example struct {
	program string
	args    []string
	want    string
}

func kmersExample(t *testing.T) example {
	return example{testjob.BuildExample(t, "kmers"), []string{"--genome=30000"}, "{distinct:53067 solid:29276 components:73 digest:1802770885440678928}\n"}
}

func wordsExample(t *testing.T) example {
	const words = 400_000
	random, counts := rand.New(rand.NewPCG(1, 2)), map[string]int{}
	var texts [2]strings.Builder
	for i := range words {
		word := fmt.Sprintf("w%x", random.IntN(1+random.IntN(50_000)))
		counts[word]++
		texts[i%8/7].WriteString(word + []string{" ", ", ", "\n", " ", "\r\n"}[random.IntN(5)])
	}
	want := fmt.Sprintf("%d words, %d distinct\n", words, len(counts))
	// All counts are compared, and not only the highest.
	var list strings.Builder
	for _, word := range slices.SortedFunc(maps.Keys(counts), func(a, b string) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) }) {
		fmt.Fprintln(&list, counts[word], word)
	}
	return example{testjob.BuildExample(t, "words"), []string{"--top=50000", fileWith(t, texts[0].String()), fileWith(t, texts[1].String())}, want + list.String()}
}

func (e example) command(launcher string, flags ...string) []string {
	return slices.Concat(strings.Fields(launcher), []string{e.program}, flags, e.args)
}

// finishes returns what the job said on standard error.
func (e example) finishes(t *testing.T, launcher string, flags ...string) string {
	t.Helper()
	result := testjob.Ftrun(t, e.command(launcher, flags...)...)
	if result.Status != 0 || result.Stdout != e.want {
		t.Errorf("ftrun %s: status %d, got %.200q, want %.200q\n%s", launcher, result.Status, result.Stdout, e.want, result.Stderr)
	}
	return result.Stderr
}

// interrupt starts a job, and sends its launcher a signal once a save is complete. It returns the exit status.
func (e example) interrupt(t *testing.T, launcher, dir string, signal syscall.Signal) int {
	t.Helper()
	// So many saves keep the job from ending first.
	cmd := exec.CommandContext(t.Context(), testjob.Build(t, "launcher/ftrun"), e.command(launcher, "--dir="+dir, "--interval=1ns")...)
	must(t, cmd.Start())
	for end := time.Now().Add(testjob.Deadline); time.Now().Before(end); time.Sleep(time.Millisecond) {
		if saves, _ := filepath.Glob(dir + "/save-*"); len(saves) > 1 {
			break
		}
	}
	must(t, cmd.Process.Signal(signal))
	_ = cmd.Wait()
	return cmd.ProcessState.ExitCode()
}

func TestExamplesOnRealProcesses(t *testing.T) {
	if testing.Short() {
		t.Skip("builds and runs programs")
	}
	for name, build := range map[string]func(*testing.T) example{"kmers": kmersExample, "words": wordsExample} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := build(t)
			for i, detector := range []string{"--detector ft", "--detector tree"} {
				e.finishes(t, detector+" -np 1")
				e.finishes(t, detector+" -np 5 --kill 0-1,3-4@token", "--interval=20ms")
				e.finishes(t, detector+" -np 16 --kill 0@announce --kill 1-14@150ms", "--interval=100ms")

				dir, signal, status := t.TempDir(), []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM}[i], []int{-1, 75}[i]
				if got := e.interrupt(t, detector+" -np 3", dir, signal); got != status {
					t.Errorf("%v gave status %d, want %d", signal, got, status)
				}
				if said := e.finishes(t, detector+" -np 5", "--dir="+dir); !strings.Contains(said, "going on from step") {
					t.Errorf("after %v the job began anew: %s", signal, said)
				}
			}
		})
	}
}
