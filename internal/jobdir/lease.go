package jobdir

import (
	"bytes"
	"encoding/json"
	"fmt"
	"time"
)

// Timing derives a directory's periods from those of a host's lease.
type Timing struct {
	// Lease is how long ranks run on one answer from the coordinator. Expiry is how long after
	// that answer they have ended for certain.
	Lease, Expiry time.Duration
}

// Interval is the time between two looks at the directory.
func (t Timing) Interval() time.Duration { return t.Lease / 10 }

// Term is how long after the start of a renewal the coordinator may grant leases.
func (t Timing) Term() time.Duration { return t.Lease / 2 }

// Silence is how long a lease file must stay the same before a successor makes its claim.
func (t Timing) Silence() time.Duration { return t.Lease + t.Lease/4 }

// Wait is how long after a renewal was first seen every rank that ran under it has ended. The
// last part allows for the successor's clock running fast.
func (t Timing) Wait() time.Duration { return t.Term() + t.Expiry + t.Lease/20 }

// A Lease is the content of a lease file.
type Lease struct {
	Version int    `json:"version"`
	Beat    uint64 `json:"beat"`
	Outcome
}

// An Outcome is how a coordinator's time has ended. It is zero until then, and after a crash.
type Outcome struct {
	// Released says that no rank of this epoch or an earlier one is left.
	Released bool `json:"released,omitempty"`
	// Ended says that the job is over, and Status how.
	Ended  bool `json:"ended,omitempty"`
	Status int  `json:"status,omitempty"`
	// Trouble is why the coordinator could not go on.
	Trouble string `json:"trouble,omitempty"`
}

// leaseBytes is the length of every lease file, so that a full disk cannot stop a renewal, and
// one sector holds it.
const leaseBytes = 512

func (l Lease) encode() []byte {
	l.Version = Version
	for {
		// The fields are plain numbers and texts.
		text, _ := json.Marshal(l)
		if len(text) < leaseBytes {
			return append(append(text, bytes.Repeat([]byte{' '}, leaseBytes-1-len(text))...), '\n')
		}
		l.Trouble = l.Trouble[:len(l.Trouble)/2]
	}
}

// decodeLease takes a file that is still being written for one without an outcome.
func decodeLease(text []byte) (l Lease) {
	if json.Unmarshal(text, &l) != nil {
		return Lease{}
	}
	return l
}

// A Claim says who coordinates in an epoch.
type Claim struct {
	Version int `json:"version"`
	// Member is unique to one process.
	Member string `json:"member"`
	Host   string `json:"host"`
	PID    int    `json:"pid"`
	// Machine and Port are where the other members reach it.
	Machine Machine `json:"machine"`
	Port    uint16  `json:"port"`
}

// A Machine is a network stack, and its addresses in CIDR form.
type Machine struct {
	Boot      string   `json:"boot"`
	Namespace string   `json:"namespace"`
	Addresses []string `json:"addresses"`
}

func readClaim(dir FS, epoch Epoch) (c Claim, err error) {
	text, err := ReadFile(dir, epoch.claimName())
	if err != nil {
		return c, err
	}
	if err := json.Unmarshal(text, &c); err != nil {
		return c, fmt.Errorf("%s is damaged: %w", epoch.claimName(), err)
	}
	return c, CheckVersion(epoch.claimName(), c.Version)
}
