package process

import (
	"bytes"
	"errors"
	"net"
	"os"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/control"
)

// takeMark returns the number of the agent that has marked this process, and keeps the mark
// from the process's children.
var takeMark = sync.OnceValues(func() (agentPID int, marked bool) {
	defer control.Unmark()
	return control.Marked()
})

// askAgent sends a request to the nearest agent above this process. It returns no
// connection if there is no such agent, or if that answers with a refusal.
func askAgent(request byte) (conn *net.UnixConn, answered bool) {
	if conn = findAgent(); conn == nil {
		return nil, false
	}
	message := []byte{request}
	_, _ = conn.Write(message)
	if n, _ := conn.Read(message); n == 0 {
		_ = conn.Close()
		return nil, true
	}
	return conn, true
}

// findAgent also looks at the ancestors, since a program such as sudo may reset the mark.
func findAgent() (conn *net.UnixConn) {
	if pid, marked := takeMark(); marked {
		conn = dial(pid)
	}
	if conn != nil {
		return conn
	}
	for _, pid := range ancestors() {
		if conn = dial(pid); conn != nil {
			break
		}
	}
	return conn
}

// ancestors returns those in this process's PID namespace, from its parent on.
func ancestors() (pids []int) {
	const deepest = 64
	for pid := os.Getppid(); pid > 1 && len(pids) < deepest; pid = parent(pid) {
		pids = append(pids, pid)
	}
	return pids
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
	// Anyone can listen at an abstract address. Outside this PID namespace, only its user
	// can vouch for a process.
	if peer := control.Peer(conn); int(peer.Pid) != pid && (peer.Pid != 0 || int(peer.Uid) != os.Geteuid()) {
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
