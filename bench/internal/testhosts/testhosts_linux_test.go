package testhosts

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const (
	testDelay = 20 * time.Millisecond
	echoPort  = ":7007"
)

// roles are what this test binary does when a test starts it.
var roles = map[string]func() error{"talk": talk, "echo": echo, "start": startLingering}

func TestMain(m *testing.M) {
	Main()
	if len(os.Args) == 2 && roles[os.Args[1]] != nil {
		if err := roles[os.Args[1]](); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	m.Run()
}

func need(t *testing.T) {
	t.Helper()
	t.Parallel()
	err := Lacking()
	if err == nil {
		err = onHosts(t.Context(), 1, "true").Run()
	}
	if err != nil && os.Getenv("FTRUN_TEST_CLUSTER") == "require" {
		t.Fatalf("FTRUN_TEST_CLUSTER=require, but: %v", err)
	} else if err != nil {
		t.Skip(err)
	}
}

func onHosts(ctx context.Context, hosts int, command ...string) *exec.Cmd {
	line := Cluster{hosts, testDelay}.Command(os.Args[0], command)
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.SysProcAttr = Attributes()
	return cmd
}

// echo returns what its one client sends.
func echo() error {
	listener, err := net.Listen("tcp4", echoPort)
	if err != nil {
		return err
	}
	fmt.Println("listening")
	conn, err := listener.Accept()
	if err == nil {
		_, err = io.Copy(conn, conn)
	}
	return err
}

// talk runs on the first host, and has the third echo a byte and then many packets' worth.
func talk() error {
	server := exec.Command(os.Args[0], roleLogin, Address(2).String(), "exec '"+os.Args[0]+"' echo")
	server.Stderr = os.Stderr
	ready, _ := server.StdoutPipe()
	if err := server.Start(); err != nil {
		return err
	}
	if _, err := bufio.NewReader(ready).ReadString('\n'); err != nil {
		return err
	}
	conn, err := net.Dial("tcp4", Address(2).String()+echoPort)
	if err != nil {
		return err
	}
	if err := conn.SetDeadline(time.Now().Add(testjob.Deadline)); err != nil {
		return err
	}
	for _, size := range []int{1, 20 * mtu} {
		sent, got := make([]byte, size), make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
		start := time.Now()
		go func() { _, _ = conn.Write(sent) }()
		if _, err := io.ReadFull(conn, got); err != nil {
			return err
		}
		if took := time.Since(start); took < 2*testDelay || !bytes.Equal(got, sent) {
			return fmt.Errorf("%d bytes came back changed, or after only %v", size, took)
		}
	}
	return nil
}

func TestDataArrivesWholeAndNeverEarly(t *testing.T) {
	need(t)
	if out, err := onHosts(t.Context(), 3, os.Args[0], "talk").CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

func TestAHostHasNoWayOut(t *testing.T) {
	need(t)
	const describe = `echo $(sed -n 's/:.*//p' /proc/net/dev | sort) $(tail -n +2 /proc/net/route | cut -f 1,2,8)`
	out, err := onHosts(t.Context(), 2, "sh", "-c", describe+`; "$0" "$@"`, os.Args[0], roleLogin, Address(1).String(), describe).CombinedOutput()
	// The one route is to the subnet, in hexadecimal and little-endian. Some kernels put
	// tunnel devices, which are down, in every namespace.
	lines := strings.Split(strings.TrimSpace(string(out)), "\n")
	if err != nil || len(lines) != 2 {
		t.Fatalf("%v: %s", err, out)
	}
	for _, line := range lines {
		if words := strings.Fields(line); !slices.Contains(words, "lo") || !strings.HasSuffix(line, "tun0 00004E0A 00FFFFFF") || strings.Count(line, " 00") != 2 {
			t.Errorf("devices and routes: %s", line)
		}
	}
}

// lingering leaves a process on the second host that would long outlast the test. It holds
// standard output open, so the end of that shows that it is gone.
func lingering(ctx context.Context, then string) *exec.Cmd {
	return onHosts(ctx, 2, "sh", "-c", `"$0" "$@"; `+then, os.Args[0], roleLogin, Address(1).String(), "setsid sleep 600 & echo ready")
}

func startLingering() error {
	cmd := lingering(context.Background(), "sleep 600")
	cmd.Stdout = os.Stdout
	return cmd.Run()
}

func TestNothingOutlivesTheCommandOrItsStarter(t *testing.T) {
	need(t)
	for _, c := range []struct {
		name   string
		cmd    *exec.Cmd
		signal os.Signal
	}{
		{"the command exits", lingering(t.Context(), "exit 7"), nil},
		{"the init is asked to end", lingering(t.Context(), "sleep 600"), os.Interrupt},
		{"the starter is killed", exec.CommandContext(t.Context(), os.Args[0], "start"), os.Kill},
	} {
		read, write, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		c.cmd.Stdout = write
		if err := errors.Join(c.cmd.Start(), write.Close(), read.SetDeadline(time.Now().Add(testjob.Deadline))); err != nil {
			t.Fatal(err)
		}
		out := bufio.NewReader(read)
		if line, err := out.ReadString('\n'); line != "ready\n" {
			t.Fatalf("%s: %q, %v", c.name, line, err)
		}
		if c.signal != nil {
			_ = c.cmd.Process.Signal(c.signal)
		}
		if _, err := io.ReadAll(out); err != nil {
			t.Fatalf("%s, and a process is left: %v", c.name, err)
		}
		if err := errors.Join(c.cmd.Wait(), read.Close()); c.signal == nil && c.cmd.ProcessState.ExitCode() != 7 {
			t.Errorf("%s: %v, want status 7", c.name, err)
		}
	}
}

func TestTheInitRefusesToRunOutsideItsNamespaces(t *testing.T) {
	line := Cluster{Hosts: 1}.Command(os.Args[0], []string{"true"})
	if r := testjob.Run(t, line[0], line[1:]...); r.Status != statusFailed || !strings.Contains(r.Stderr, "only ftbench suite") {
		t.Error(r)
	}
}

func TestRanksAreSpreadEvenly(t *testing.T) {
	want := []string{"--ssh", `'/it'\''s/ftbench' ` + roleLogin, "--host", "10.78.0.1:3,10.78.0.2:2,10.78.0.3:2"}
	if got := (Cluster{Hosts: 3}).FtrunFlags("/it's/ftbench", 7); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
