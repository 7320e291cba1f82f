package control

import (
	"encoding/binary"
	"errors"
)

// Directory says where every rank listens, as seen from the receiver's host.
type Directory struct {
	Hosts []Host
	// Ranks holds each rank's host and port. It is packed because every rank gets
	// all of it, and looks up only its partners.
	Ranks []byte
}

// Host is one host of the job.
type Host struct {
	Name string
	// Addresses are IP addresses to try, best first: only loopback for a host
	// on the receiver's own machine.
	Addresses []string
}

const entryBytes = 4

// Add appends the next rank. One that died before listening has port 0, and is
// named in a Crashed message, before or after the directory.
func (d *Directory) Add(host int, port uint16) {
	d.Ranks = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(d.Ranks, uint16(host)), port)
}

// Find returns a rank's index in Hosts, and its port.
func (d *Directory) Find(rank int) (host int, port uint16) {
	entry := d.Ranks[rank*entryBytes:]
	return int(binary.BigEndian.Uint16(entry)), binary.BigEndian.Uint16(entry[2:])
}

// Check makes sure that Find is safe for a job of size ranks.
func (d *Directory) Check(size int) error {
	sound := len(d.Ranks) == size*entryBytes
	for rank := 0; rank < size && sound; rank++ {
		host, _ := d.Find(rank)
		sound = host < len(d.Hosts)
	}
	if !sound {
		return errors.New("ftrun sent a malformed directory")
	}
	return nil
}
