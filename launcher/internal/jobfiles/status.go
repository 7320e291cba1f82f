package jobfiles

import (
	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/internal/series"
)

// A Status is what a coordinator says of its job. It is only for showing, and may be out of date.
type Status struct {
	Version  int          `json:"version"`
	Epoch    jobdir.Epoch `json:"epoch"`
	Launches int          `json:"launches"`
	Hosts    []HostStatus `json:"hosts"`
	// Line is the status line of a terminal.
	Line string `json:"line"`
}

// A HostStatus is one member's part in a Status.
type HostStatus struct {
	Name  string      `json:"name"`
	Slots int         `json:"slots"`
	Role  series.Role `json:"role"`
	// Group is shared by the hosts that one ftrun has brought.
	Group string `json:"group"`
}

// WriteStatus replaces the status.
func (j *Job) WriteStatus(s Status) error {
	s.Version = jobdir.Version
	return jobdir.Replace(j.State, statusName, encodeJSON(s))
}

// ReadStatus returns the zero Status unless the epoch's coordinator has written one.
func (j *Job) ReadStatus(epoch jobdir.Epoch) Status {
	s, err := readJSON[Status](j.State, statusName)
	if err != nil || s.Epoch != epoch {
		return Status{}
	}
	return s
}
