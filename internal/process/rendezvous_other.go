//go:build !linux

package process

import "net"

// askAgent finds no agent: only Linux has abstract addresses.
func askAgent(byte) (conn *net.UnixConn, answered bool) { return nil, false }
