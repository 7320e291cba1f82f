package remote

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/signal"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ftrun/ftrun/internal/jobtls"
)

// PBS's commands start a task without a shell, give it no input, and send its output to the
// job's own file. srun and its like carry the streams, but in the clear. An agent that is
// started so can call the launcher back over TLS, and use that connection as its standard
// input and output. The address and a secret for the keys are in a file in the user's home,
// since other users can read a command line.

// callbackCommands are the values of --ssh that always need this.
var callbackCommands = []string{"pbs_tmrsh", "pbsdsh"}

// handshakeLimit is how long either side waits for the other to show the key.
const handshakeLimit = 30 * time.Second

// A callback is the launcher's side.
type callback struct {
	listener net.Listener
	config   *tls.Config
	// path is the file that the agent is given.
	path string
}

func newCallback() (*callback, error) {
	secret := rand.Text()
	config, errConfig := jobtls.Config([]byte(secret))
	host, errHost := os.Hostname()
	home, errHome := os.UserHomeDir()
	if err := cmp.Or(errConfig, errHost, errHome); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", ":0")
	if err != nil {
		return nil, err
	}
	c := &callback{listener: listener, config: config}
	file, err := os.CreateTemp(home, ".ftrun-callback-")
	if err == nil {
		c.path = file.Name()
		_, port, _ := net.SplitHostPort(listener.Addr().String())
		_, err = fmt.Fprintln(file, net.JoinHostPort(host, port), secret)
		err = cmp.Or(err, file.Close())
	}
	if err != nil {
		c.withdraw()
		return nil, err
	}
	return c, nil
}

// withdraw takes no further call. c may be nil.
func (c *callback) withdraw() {
	if c != nil {
		_, _ = c.listener.Close(), os.Remove(c.path)
	}
}

// serve joins the agent's call to two pipes, and closes them once it has ended or cannot come.
func (c *callback) serve(input, output *os.File) {
	conn := c.accept()
	if conn == nil {
		_, _ = input.Close(), output.Close()
		return
	}
	go func() {
		_, _ = io.Copy(conn, input)
		_ = conn.CloseWrite()
	}()
	_, _ = io.Copy(output, conn)
	_, _, _ = input.Close(), output.Close(), conn.Close()
}

// accept lets no stranger's connection hold up the agent's.
func (c *callback) accept() *tls.Conn {
	agent := make(chan *tls.Conn, 1)
	var first sync.Once
	for {
		socket, err := c.listener.Accept()
		if err != nil {
			first.Do(func() { agent <- nil })
			return <-agent
		}
		go func() {
			ctx, cancel := context.WithTimeout(context.Background(), handshakeLimit)
			defer cancel()
			conn, taken := tls.Server(socket, c.config), false
			if conn.HandshakeContext(ctx) == nil {
				first.Do(func() { agent <- conn; taken = true; c.withdraw() })
			}
			if !taken {
				_ = socket.Close()
			}
		}()
	}
}

// CallBack makes the launcher that wrote a file the other end of this process's standard
// input and output. Those become pipes, which goroutines of this process relay. So it must
// not exec, and before it exits it must wait for the end of its input if its last output
// matters. Once the connection is lost, the input ends and the output is discarded.
func CallBack(path string) error {
	conn, err := dialLauncher(path)
	if err != nil {
		return err
	}
	stdin, input, errIn := os.Pipe()
	output, stdout, errOut := os.Pipe()
	if err := cmp.Or(errIn, errOut); err != nil {
		return err
	}
	if err := errors.Join(moveTo(stdin, unix.Stdin), moveTo(stdout, unix.Stdout)); err != nil {
		return err
	}
	// Slurm suspends a job by sending this to every process. The relay has yet to bring the
	// launcher's word that the lease stops.
	signal.Notify(make(chan os.Signal, 1), unix.SIGTSTP)
	go relayStreams(conn, input, output)
	return nil
}

func dialLauncher(path string) (*tls.Conn, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("all hosts must share the home directory: %w", err)
	}
	var address, secret string
	if _, err := fmt.Sscan(string(text), &address, &secret); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	config, err := jobtls.Config([]byte(secret))
	if err != nil {
		return nil, err
	}
	conn, err := tls.DialWithDialer(&net.Dialer{Timeout: handshakeLimit}, "tcp", address, config)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return conn, nil
}

// moveTo makes a file a standard stream, which programs expect to block.
func moveTo(file *os.File, stream int) error {
	fd := int(file.Fd())
	return errors.Join(unix.SetNonblock(fd, false), unix.Dup2(fd, stream), file.Close())
}

// relayStreams never leaves output without a reader, since SIGPIPE would end the process.
func relayStreams(conn *tls.Conn, input io.WriteCloser, output io.Reader) {
	go func() {
		_, _ = io.Copy(input, conn)
		_ = input.Close()
	}()
	_, _ = io.Copy(conn, output)
	_ = conn.CloseWrite()
	_, _ = io.Copy(io.Discard, output)
}
