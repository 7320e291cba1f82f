// Puppet speaks the control protocol by hand, to tell the launcher what a sound
// library on a sound network would not. It returns once it has heard of as many
// crashes as its second argument says.
//
//	puppet MODE CRASHES [A-B...]
//
// Each A-B is a link that rank A reports down.
package main

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/wire"
)

func main() {
	mode := os.Args[1]
	crashes, _ := strconv.Atoi(os.Args[2])
	descriptor, _ := strconv.Atoi(os.Getenv(control.EnvDescriptor))
	socket := os.NewFile(uintptr(descriptor), "ftrun")
	in, out := wire.NewReader[control.ToRank](socket), wire.NewWriter[control.FromRank](socket)
	send := func(m control.FromRank) { _ = out.Write(m) }
	// The launcher still serves this version.
	hello := control.Hello{Version: control.OldestVersion, PID: os.Getpid()}
	switch mode {
	case "other-version":
		hello.Version = control.Version + 1
	case "too-old":
		hello.Version = control.OldestVersion - 1
	case "junk":
		_, _ = socket.WriteString("this is no message")
	}
	send(control.FromRank{Hello: &hello})

	var self int
	var lost []int
	var silent, returned bool
	report := func() {
		for _, link := range os.Args[3:] {
			var from, to int
			if _, _ = fmt.Sscanf(link, "%d-%d", &from, &to); from == self {
				send(control.FromRank{LinkDown: &control.LinkDown{Peer: to, Cause: "no route"}})
			}
		}
	}
	for {
		m, err := in.Read()
		switch {
		case err != nil, m.Exit:
			return
		case m.Welcome != nil:
			self = m.Welcome.Rank
			if silent = mode == "last-hangs" && self == m.Welcome.Size-1; !silent {
				go func() {
					for range time.Tick(m.Welcome.Heartbeat) {
						send(control.FromRank{Status: &control.Status{}})
					}
				}()
			}
			if mode == "first-hangs-up" && self == 0 {
				_ = socket.Close()
				time.Sleep(time.Hour)
			}
			if mode == "show-welcome" {
				fmt.Printf("%s %d %d %x\n", m.Welcome.Listen, m.Welcome.LocalSize, m.Welcome.TraceEvents, m.Welcome.Secret)
			}
			send(control.FromRank{Listening: 1})
		case m.Directory != nil && mode == "before-start":
			report()
		case m.Directory != nil:
			send(control.FromRank{Joined: true})
		case m.Start:
			report()
		case m.Query != 0 && !silent:
			send(control.FromRank{Status: &control.Status{Answers: m.Query}})
		}
		lost = append(lost, m.Crashed...)
		if (m.Start || m.Crashed != nil) && len(lost) >= crashes && !returned {
			returned = true
			slices.Sort(lost)
			send(control.FromRank{Returned: &control.Returned{Lost: lost, HasResult: true, Result: fmt.Sprint("lost ", lost)}})
		}
	}
}
