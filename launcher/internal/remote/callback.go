package remote

import (
	"cmp"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// PBS's commands start a task without a shell, give it no input, and send its output to the
// job's own file. An agent that they start therefore calls the launcher back over TCP, and uses
// that connection as its standard input and output. The address and a password for each side
// are in a file in the user's home, since other users can read a command line.

// callbackCommands are the values of --ssh that need this.
var callbackCommands = []string{"pbs_tmrsh", "pbsdsh"}

// passwordLimit is how long either side waits for the other's password.
const passwordLimit = 30 * time.Second

// A callback is the launcher's side.
type callback struct {
	listener net.Listener
	// path is the file that the agent is given.
	path                            string
	agentPassword, launcherPassword string
}

func newCallback() (*callback, error) {
	host, errHost := os.Hostname()
	home, errHome := os.UserHomeDir()
	if err := cmp.Or(errHost, errHome); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", ":0")
	if err != nil {
		return nil, err
	}
	c := &callback{listener: listener, agentPassword: rand.Text(), launcherPassword: rand.Text()}
	file, err := os.CreateTemp(home, ".ftrun-callback-")
	if err == nil {
		c.path = file.Name()
		_, port, _ := net.SplitHostPort(listener.Addr().String())
		_, err = fmt.Fprintln(file, net.JoinHostPort(host, port), c.agentPassword, c.launcherPassword)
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
	defer func() { _, _ = input.Close(), output.Close() }()
	conn := c.accept()
	if conn == nil {
		return
	}
	go func() {
		_, _ = io.Copy(conn, io.MultiReader(strings.NewReader(c.launcherPassword), input))
		_ = conn.Close()
	}()
	_, _ = io.Copy(output, conn)
}

// accept lets no stranger's connection hold up the agent's.
func (c *callback) accept() net.Conn {
	agent := make(chan net.Conn, 1)
	var first sync.Once
	for {
		conn, err := c.listener.Accept()
		if err != nil {
			first.Do(func() { agent <- nil })
			return <-agent
		}
		go func() {
			taken := false
			if expect(conn, c.agentPassword) == nil {
				first.Do(func() { agent <- conn; taken = true; c.withdraw() })
			}
			if !taken {
				_ = conn.Close()
			}
		}()
	}
}

func expect(conn net.Conn, password string) error {
	got := make([]byte, len(password))
	_ = conn.SetReadDeadline(time.Now().Add(passwordLimit))
	if _, err := io.ReadFull(conn, got); err != nil {
		return err
	}
	if subtle.ConstantTimeCompare(got, []byte(password)) != 1 {
		return errors.New("the password is wrong")
	}
	return conn.SetReadDeadline(time.Time{})
}

// CallBack makes the launcher that wrote a file the other end of this process's standard
// input and output.
func CallBack(path string) error {
	text, err := os.ReadFile(path)
	if err != nil {
		return fmt.Errorf("all hosts must share the home directory: %w", err)
	}
	var address, agentPassword, launcherPassword string
	if _, err := fmt.Sscan(string(text), &address, &agentPassword, &launcherPassword); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	conn, err := net.DialTimeout("tcp", address, passwordLimit)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	if _, err := io.WriteString(conn, agentPassword); err != nil {
		return err
	}
	if err := expect(conn, launcherPassword); err != nil {
		return fmt.Errorf("%s: %w", address, err)
	}
	socket, err := conn.(*net.TCPConn).File()
	if err != nil {
		return err
	}
	defer func() { _ = socket.Close() }()
	fd := int(socket.Fd())
	return errors.Join(unix.SetNonblock(fd, false), unix.Dup2(fd, unix.Stdin), unix.Dup2(fd, unix.Stdout))
}
