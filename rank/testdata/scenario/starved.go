package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/scheduler"
	"github.com/ftrun/ftrun/rank"
)

// starved is the rank that runs short. It starts without a link to most others.
const starved = 3

// awaitLinks returns on the starved rank once its links from the next count ranks are up.
// The first of those may still be in the making when the program starts, and a program
// that opens files just then can take the descriptor that the rank keeps in reserve.
func awaitLinks(w *rank.World, count int) error {
	const tag = 1
	if w.Rank() > starved && w.Rank() <= starved+count {
		return rank.Send(w, starved, tag, true)
	}
	for i := 0; i < count && w.Rank() == starved; i++ {
		if _, _, err := rank.Recv[bool](context.Background(), w, rank.AnySource, tag); err != nil {
			return err
		}
	}
	return nil
}

// exhaust has one rank use up its descriptors before its links are made. dialler is
// "peers", "self" or "both", and relief says when the descriptors come back.
func exhaust(w *rank.World, dialler, relief string) (err error) {
	if err := awaitLinks(w, 1); err != nil {
		return err
	}
	var files []*os.File
	if w.Rank() == starved {
		if files, err = openAll(); err != nil {
			return err
		}
	}
	free := func(count int) {
		for _, f := range files[:count] {
			_ = f.Close()
		}
		files = files[count:]
	}
	if err := w.Barrier(); err != nil {
		return err
	}
	if w.Rank() == starved {
		switch relief {
		case "soon":
			time.AfterFunc(time.Second, func() { free(len(files)) })
		case "slowly":
			go func() {
				for len(files) > 0 {
					time.Sleep(200 * time.Millisecond)
					free(1)
				}
			}()
		}
	}
	// The collector would close the files.
	defer runtime.KeepAlive(&files)
	return converse(w, dialler, relief == "never")
}

func openAll() (files []*os.File, err error) {
	const limit = 256
	if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: limit, Max: limit}); err != nil {
		return nil, err
	}
	for range limit {
		if f, err := os.Open(os.DevNull); err == nil {
			files = append(files, f)
		}
	}
	return files, nil
}

// converse has the starved rank and each other one send each other numbers, and
// checks that each arrives once and in order. If away, the starved rank stays in its
// own code once it has sent.
func converse(w *rank.World, dialler string, away bool) error {
	const messages = 1000
	peers, first := []int{starved}, dialler != "self"
	if w.Rank() == starved {
		peers, first = slices.Delete(w.Alive(), starved, starved+1), dialler != "peers"
	}
	send := func() (err error) {
		for _, peer := range peers {
			for i := range messages {
				err = errors.Join(err, rank.Send(w, peer, 0, int16(i)))
			}
		}
		return err
	}
	if first {
		if err := send(); err != nil {
			return err
		}
	}
	if away && w.Rank() == starved {
		time.Sleep(time.Hour)
	}
	for _, peer := range peers {
		from := peer
		if peer == starved {
			// A receive that names a rank dials it, and could spare it its own dial.
			from = rank.AnySource
		}
		for want := range int16(messages) {
			if got, _, err := rank.Recv[int16](context.Background(), w, from, 0); err != nil || got != want {
				return errors.Join(err, fmt.Errorf("rank %d's message %d is %d", peer, want, got))
			}
		}
	}
	if !first {
		if err := send(); err != nil {
			return err
		}
	}
	w.SetResult("all arrived")
	return w.Barrier()
}

// stranger leaves connections that are no rank's at the port of a rank without a free
// descriptor, for longer than a shortage may last. If dials, that rank then frees just
// the one descriptor that a new link needs, and makes one.
func stranger(w *rank.World, dials bool) error {
	if err := awaitLinks(w, w.Size()-1-starved); err != nil {
		return err
	}
	var port int
	var files []*os.File
	defer runtime.KeepAlive(&files)
	if w.Rank() == starved {
		for fd := range 128 {
			if listens, _ := syscall.GetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_ACCEPTCONN); listens != 0 {
				address, _ := syscall.Getsockname(fd)
				port = address.(*syscall.SockaddrInet4).Port
			}
		}
		var err error
		if files, err = openAll(); err != nil {
			return err
		}
	}
	port, err := rank.Broadcast(w, starved, port)
	if err != nil {
		return err
	}
	if w.Rank() != starved {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close() }()
	}
	time.Sleep(2500 * time.Millisecond)
	const unlinked = 1
	switch {
	case dials && w.Rank() == starved:
		err = errors.Join(files[0].Close(), rank.Send(w, unlinked, 0, true))
	case dials && w.Rank() == unlinked:
		_, _, err = rank.Recv[bool](context.Background(), w, rank.AnySource, 0)
	}
	return errors.Join(err, w.Barrier())
}

// stifle writes more to the agent than its socket takes.
func stifle(w *rank.World) error {
	(*engine.Handle)(w).Engine().Service.Ask(scheduler.Request{Note: strings.Repeat("x", 8<<20)}.Encode())
	return nil
}
