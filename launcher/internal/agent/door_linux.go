package agent

import (
	"net"
	"os"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/launcher/internal/link"
	"github.com/ftrun/ftrun/launcher/internal/proc"
)

// doorRetry is the wait for a free descriptor, or for a rank to finish spawning.
const doorRetry = 10 * time.Millisecond

// openDoor serves [control.Rendezvous]. Without a door, such programs say what is wrong.
func (a *agent) openDoor() {
	door, err := net.ListenUnix("unix", &net.UnixAddr{Name: control.Rendezvous(os.Getpid())})
	if err != nil {
		return
	}
	go func() {
		for {
			conn, err := door.AcceptUnix()
			if err != nil {
				time.Sleep(doorRetry)
			} else if pid := control.PeerPID(conn); proc.Descends(pid, os.Getpid()) {
				go a.receive(conn, pid)
			} else {
				_ = conn.Close()
			}
		}
	}()
}

// A visit is a connection from a process below the agent.
type visit struct {
	file   *os.File
	errand byte
	// head is the child of the agent above the visitor, or the visitor itself.
	pid, head int
}

func (a *agent) receive(conn *net.UnixConn, pid int) {
	defer func() { _ = conn.Close() }()
	var errand [1]byte
	if _, err := conn.Read(errand[:]); err != nil {
		return
	}
	file, err := conn.File()
	if err != nil {
		return
	}
	v := visit{file: file, errand: errand[0], pid: pid, head: pid}
	for info, alive := proc.Inspect(pid); alive && info.Parent != os.Getpid(); info, alive = proc.Inspect(v.head) {
		v.head = info.Parent
	}
	a.posted <- func() { a.admit(v) }
}

// admit refuses the children of a rank that has joined: they are jobs of their own.
func (a *agent) admit(v visit) {
	r := a.byPID[v.head]
	switch {
	case r == nil && a.spawning > 0:
		time.AfterFunc(doorRetry, func() { a.posted <- func() { a.admit(v) } })
		return
	case r == nil || r.welcomed || r.ended:
	case v.errand == control.RequestJoin && !r.cameByDoor:
		_, _ = v.file.Write([]byte{v.errand})
		_ = r.socket.file.Close()
		r.socket, r.outbox = newDrainable(v.file), link.NewOutbox[control.ToRank](v.file)
		r.cameByDoor, r.socketClosed = true, false
		go a.listenTo(r, r.socket)
		return
	case v.errand == control.RequestLastWords && a.command.roomy:
		_, _ = v.file.Write([]byte{v.errand})
		r.words.copyFrom(v.file)
		return
	}
	_ = v.file.Close()
}
