package agent

import (
	"net"
	"os"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// rendezvousRetry is the wait for a free descriptor, or for a rank to finish spawning.
const rendezvousRetry = 10 * time.Millisecond

// openRendezvous serves [control.Rendezvous]. If that fails, the programs that need it
// say what is wrong.
func (a *agent) openRendezvous() {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: control.Rendezvous(os.Getpid())})
	if err != nil {
		// Whoever has the address must not be taken for this agent.
		control.Mark(0)
		return
	}
	control.Mark(os.Getpid())
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				time.Sleep(rendezvousRetry)
			} else if branch := proc.Branch(int(control.Peer(conn).Pid), os.Getpid()); branch != 0 {
				go a.receive(conn, branch)
			} else {
				_ = conn.Close()
			}
		}
	}()
}

// receive reads the request of a process at or below branch, a child of the agent.
func (a *agent) receive(conn *net.UnixConn, branch int) {
	defer func() { _ = conn.Close() }()
	var kind [1]byte
	if _, err := conn.Read(kind[:]); err != nil {
		return
	}
	if file, err := conn.File(); err == nil {
		a.posted <- func() { a.admit(file, kind[0], branch) }
	}
}

// admit refuses the children of a rank that has joined: they are jobs of their own.
func (a *agent) admit(file *os.File, kind byte, branch int) {
	r := a.byPID[branch]
	switch {
	case r == nil && a.spawning > 0:
		time.AfterFunc(rendezvousRetry, func() { a.posted <- func() { a.admit(file, kind, branch) } })
		return
	case r == nil || r.welcomed || r.ended:
	case kind == control.RequestJoin && !r.cameByRendezvous:
		proc.Control(file, proc.RecordSenders)
		_, _ = file.Write([]byte{kind})
		_ = r.socket.file.Close()
		r.socket, r.outbox = newDrainable(file), link.NewOutbox[control.ToRank](file)
		r.cameByRendezvous, r.socketClosed = true, false
		go a.listenTo(r, r.socket)
		return
	case kind == control.RequestCrashOutput && a.command.hasOptionalFiles:
		_, _ = file.Write([]byte{kind})
		r.crash.copyFrom(file)
		return
	}
	_ = file.Close()
}
