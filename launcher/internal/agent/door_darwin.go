package agent

// openDoor does nothing: only Linux has abstract addresses.
func (*agent) openDoor() {}
