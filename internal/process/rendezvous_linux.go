package process

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strconv"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// askAgent sends a request to the nearest agent above this process. It returns no
// connection if there is no such agent, or if that answers with a refusal.
func askAgent(request byte) (conn *net.UnixConn, answered bool) {
	const deepest = 64
	for pid, depth := os.Getppid(), 0; pid > 1 && depth < deepest; pid, depth = parent(pid), depth+1 {
		if conn = dial(pid); conn == nil {
			continue
		}
		message := []byte{request}
		_, _ = conn.Write(message)
		if n, _ := conn.Read(message); n == 0 {
			_ = conn.Close()
			return nil, true
		}
		return conn, true
	}
	return nil, false
}

func dial(pid int) *net.UnixConn {
	const attempts, pause = 1000, 10 * time.Millisecond
	address := &net.UnixAddr{Name: control.Rendezvous(pid)}
	conn, err := net.DialUnix("unix", nil, address)
	// A crowd of ranks can fill the agent's backlog.
	for i := 0; errors.Is(err, syscall.EAGAIN) && i < attempts; i++ {
		time.Sleep(pause)
		conn, err = net.DialUnix("unix", nil, address)
	}
	if err != nil {
		return nil
	}
	// Anyone can listen at an abstract address.
	if control.PeerPID(conn) != pid {
		_ = conn.Close()
		return nil
	}
	return conn
}

func parent(pid int) int {
	status, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/status")
	_, rest, _ := bytes.Cut(status, []byte("\nPPid:\t"))
	number, _, _ := bytes.Cut(rest, []byte("\n"))
	pid, _ = strconv.Atoi(string(number))
	return pid
}
