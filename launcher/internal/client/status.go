package client

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/ftrun/ftrun/internal/printable"
	"github.com/ftrun/ftrun/internal/series"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
)

// statusVersion changes when a key of the JSON goes away or changes its meaning.
const statusVersion = 1

// A summary is what --status shows.
type summary struct {
	Version int      `json:"version"`
	State   state    `json:"state"`
	Command []string `json:"command"`
	// Status is set once the job has ended, and Coordinator while it has one.
	Status      *int         `json:"status,omitempty"`
	Coordinator *coordinated `json:"coordinator,omitempty"`
	Launches    int          `json:"launches,omitempty"`
	Hosts       []hostLine   `json:"hosts"`
	Progress    string       `json:"progress,omitempty"`
	Trouble     string       `json:"trouble,omitempty"`
}

type state string

const (
	running state = "running"
	// waiting is the state of a job whose coordinator does not answer.
	waiting state = "waiting"
	ended   state = "ended"
)

type coordinated struct {
	Host  string `json:"host"`
	PID   int    `json:"pid"`
	Epoch int    `json:"epoch"`
}

type hostLine struct {
	Name  string      `json:"name"`
	Slots int         `json:"slots"`
	Role  series.Role `json:"role"`
}

// Status shows how a job stands.
func Status(path string, asJSON bool, out io.Writer) error {
	j, err := jobfiles.Open(path)
	if err != nil {
		return err
	}
	w := newWatcher(j)
	if err := w.settle(); err != nil {
		return err
	}
	s := summarise(w)
	if asJSON {
		return json.NewEncoder(out).Encode(s)
	}
	return s.print(out, w.cure())
}

func summarise(w *watcher) summary {
	s := summary{Version: statusVersion, State: waiting, Command: w.job.Command(), Hosts: []hostLine{}, Trouble: w.view.Outcome.Trouble}
	switch v := w.view; {
	case v.Outcome.Ended:
		s.State, s.Status = ended, &v.Outcome.Status
	case v.Renewals > 0 && !v.Outcome.Released:
		status := w.status()
		s.State, s.Coordinator = running, &coordinated{v.Claim.Host, v.Claim.PID, int(v.Epoch)}
		s.Launches, s.Progress = status.Launches, strings.TrimPrefix(status.Line, "ftrun: ")
		for _, h := range status.Hosts {
			s.Hosts = append(s.Hosts, hostLine{h.Name, h.Slots, h.Role})
		}
	}
	return s
}

func (s summary) print(out io.Writer, cure string) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	row := func(name, format string, args ...any) {
		fmt.Fprintf(table, "%s\t%s\n", name, printable.Line(fmt.Sprintf(format, args...)))
	}
	row("command", "%s", strings.Join(s.Command, " "))
	switch s.State {
	case ended:
		row("state", "ended, with status %d", *s.Status)
	case waiting:
		row("state", "waiting for a host to take over; if none is left: %s", cure)
	case running:
		row("state", "running")
		row("coordinator", "%s, process %d, epoch %d", s.Coordinator.Host, s.Coordinator.PID, s.Coordinator.Epoch)
		row("launches", "%d", s.Launches)
	}
	for _, h := range s.Hosts {
		row("host", "%s, %s, %s", h.Name, count(h.Slots, "slot"), h.Role)
	}
	if s.Progress != "" {
		row("progress", "%s", s.Progress)
	}
	if s.Trouble != "" {
		row("trouble", "%s", s.Trouble)
	}
	return table.Flush()
}
