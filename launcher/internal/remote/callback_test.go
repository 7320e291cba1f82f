package remote

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/internal/jobtls"
	"github.com/ftrun/ftrun/launcher/internal/hosts"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// callbackFile names a launcher on loopback.
func callbackFile(t *testing.T, listener net.Listener, secret string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "callback")
	if err := os.WriteFile(path, fmt.Appendln(nil, listener.Addr(), secret), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func loopbackCallback(t *testing.T) *callback {
	t.Helper()
	listener, errListen := net.Listen("tcp", "127.0.0.1:0")
	config, errConfig := jobtls.Config([]byte("right"))
	if err := errors.Join(errListen, errConfig); err != nil {
		t.Fatal(err)
	}
	c := &callback{listener: listener, config: config, path: callbackFile(t, listener, "right")}
	t.Cleanup(c.withdraw)
	return c
}

func TestCallbackTakesOnlyTheAgent(t *testing.T) {
	t.Parallel()
	c := loopbackCallback(t)
	input, say, _ := os.Pipe()
	heard, output, _ := os.Pipe()
	go c.serve(input, output)
	_, _ = say.WriteString("for the agent")
	_ = say.Close()

	silent, err := net.Dial("tcp", c.listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = silent.Close() }()
	if _, err := dialLauncher(callbackFile(t, c.listener, "wrong")); !errors.Is(err, jobtls.ErrWrongKey) {
		t.Errorf("the agent of another launcher got %v", err)
	}
	// This one does not mind whom it has reached.
	careless, _ := jobtls.Config([]byte("wrong"))
	careless.VerifyConnection = nil
	if stranger, err := tls.Dial("tcp", c.listener.Addr().String(), careless); err == nil {
		if got, err := io.ReadAll(stranger); len(got) > 0 || err == nil {
			t.Errorf("a stranger got %q, %v", got, err)
		}
		_ = stranger.Close()
	}

	agent, err := dialLauncher(c.path)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := io.ReadAll(agent); string(got) != "for the agent" || err != nil {
		t.Errorf("the agent got %q, %v", got, err)
	}
	_, _ = io.WriteString(agent, "after the end of its input")
	_ = agent.Close()
	if got, err := io.ReadAll(heard); string(got) != "after the end of its input" || err != nil {
		t.Errorf("the launcher got %q, %v", got, err)
	}
}

func TestAProcessOutlivesItsCallback(t *testing.T) {
	const envFile = "FTRUN_TEST_CALLBACK"
	if path := os.Getenv(envFile); path != "" {
		errCall := CallBack(path)
		var word string
		_, errScan := fmt.Scanln(&word)
		_, errEcho := fmt.Println(word)
		_, errEnd := io.ReadAll(os.Stdin)
		// This is more than a pipe and a socket hold.
		_, errWrite := os.Stdout.Write(make([]byte, 16<<20))
		fmt.Fprint(os.Stderr, errors.Join(errCall, errScan, errEcho, errEnd, errWrite), " hung up: ", proc.HungUp(0))
		return
	}
	t.Parallel()
	c := loopbackCallback(t)
	var said strings.Builder
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.timeout=1m", "-test.run=^"+t.Name()+"$")
	cmd.Env, cmd.Stderr = append(os.Environ(), envFile+"="+c.path), &said
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	ended := make(chan error)
	go func() {
		err := cmd.Wait()
		c.withdraw()
		ended <- err
	}()
	var echo string
	if conn := c.accept(); conn != nil {
		_, _ = fmt.Fprintln(conn, "hello")
		_, _ = fmt.Fscanln(conn, &echo)
		_ = conn.NetConn().Close()
	}
	if err := <-ended; err != nil || echo != "hello" || said.String() != "<nil> hung up: true" {
		t.Errorf("the process echoed %q, said %q and ended with %v", echo, &said, err)
	}
}

func TestOnlySSHIsTrustedToEncrypt(t *testing.T) {
	for _, c := range []struct {
		ssh              string
		host             hosts.Host
		plain, encrypted bool
	}{
		{"", hosts.Host{Via: hosts.Direct}, false, false},
		{"", hosts.Host{Name: "b", Via: hosts.Srun}, false, true},
		{"ssh -p 2222", hostB, false, false},
		{"rsh", hostB, false, true},
		{"pbs_tmrsh", hostB, true, true},
	} {
		ssh := installSSH(t, "")
		for _, name := range []string{"rsh", "pbs_tmrsh"} {
			if err := os.Symlink(ssh, filepath.Join(filepath.Dir(ssh), name)); err != nil {
				t.Fatal(err)
			}
		}
		for encrypt, want := range map[bool]bool{false: c.plain, true: c.encrypted} {
			starter, err := NewStarter(c.ssh)
			if err != nil {
				t.Fatal(err)
			}
			starter.Encrypt = encrypt
			p := starter.plan(t.Context(), c.host, "/ftrun", "first")
			cmd, err := p.command(false, "the-file")
			if err != nil || p.callsBack != want || want && !strings.Contains(cmd.Args[len(cmd.Args)-1], "the-file") {
				t.Errorf("%+v, encrypted %v: calls back %v, with %q, %v", c, encrypt, p.callsBack, cmd, err)
			}
		}
	}
}
