package agent

// openRendezvous does nothing: only Linux has abstract addresses.
func (*agent) openRendezvous() {}
