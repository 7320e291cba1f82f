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
		return
	}
	go func() {
		for {
			conn, err := listener.AcceptUnix()
			if err != nil {
				time.Sleep(rendezvousRetry)
			} else if branch := proc.Branch(control.PeerPID(conn), os.Getpid()); branch != 0 {
				go a.receive(conn, branch)
			} else {
				_ = conn.Close()
			}
		}
	}()
}

// A request is a connection from a process below the agent.
type request struct {
	file *os.File
	kind byte
	// branch is the child of the agent that the process descends from, or is.
	branch int
}

func (a *agent) receive(conn *net.UnixConn, branch int) {
	defer func() { _ = conn.Close() }()
	var kind [1]byte
	if _, err := conn.Read(kind[:]); err != nil {
		return
	}
	if file, err := conn.File(); err == nil {
		a.posted <- func() { a.admit(request{file, kind[0], branch}) }
	}
}

// admit refuses the children of a rank that has joined: they are jobs of their own.
func (a *agent) admit(req request) {
	r := a.byPID[req.branch]
	switch {
	case r == nil && a.spawning > 0:
		time.AfterFunc(rendezvousRetry, func() { a.posted <- func() { a.admit(req) } })
		return
	case r == nil || r.welcomed || r.ended:
	case req.kind == control.RequestJoin && !r.cameByRendezvous:
		_, _ = req.file.Write([]byte{req.kind})
		_ = r.socket.file.Close()
		r.socket, r.outbox = newDrainable(req.file), link.NewOutbox[control.ToRank](req.file)
		r.cameByRendezvous, r.socketClosed = true, false
		go a.listenTo(r, r.socket)
		return
	case req.kind == control.RequestCrashOutput && a.command.hasOptionalFiles:
		_, _ = req.file.Write([]byte{req.kind})
		r.crash.copyFrom(req.file)
		return
	}
	_ = req.file.Close()
}
