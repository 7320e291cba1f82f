//go:build linux

package main

import (
	"os/exec"
	"testing"
)

// The library is a stand-in, because a real MPI takes long to start and listens on the network.
const buildMPI = `
echo 'const char *calls[] = {"MPI_Init", "MPI_Comm_rank"}; int init(void) { return 0; }' >mpi.c
echo 'int init(void); int main(void) { return init(); }' >main.c
cc -fPIC -c mpi.c main.c
cc -shared -o libmpi.so mpi.o
cc -o dynamic main.o -L. -lmpi -Wl,-rpath,$PWD
cc -s -o static main.o mpi.o
echo ./dynamic >run.sh
echo 'from mpi4py import MPI' >solve.py`

func TestProgramBuiltOnMPIGetsAWarning(t *testing.T) {
	t.Parallel()
	need(t, "cc")
	build := exec.Command("sh", "-ec", buildMPI)
	build.Dir = t.TempDir()
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	run := func(args ...string) *launch {
		return start(t, append([]string{"--wdir", build.Dir, "-np", "2"}, args...)...)
	}
	const warning = " is built on MPI.* 2 separate jobs of one rank each; for one job, use mpirun$"
	run("./dynamic").exits(0).says("dynamic" + warning)
	run("./static").exits(0).says("static" + warning)
	run("sh", "run.sh").exits(0).says("dynamic" + warning)
	run("true", "solve.py").exits(0).says("solve.py" + warning)
	run("cat", "mpi.c").exits(0).says()
	start(t, "--wdir", build.Dir, "-np", "1", "./dynamic").exits(0).says()

	l := start(t, "-np", "2", "-x", "LD_PRELOAD="+build.Dir+"/libmpi.so", "sh", "-c", "until [ -e go ]; do sleep 0.1; done")
	l.awaitStderr(warning, 1)
	l.release().exits(0).says("sh" + warning)
}
