//go:build !linux

package process

import "net"

// knock finds no agent: only Linux has abstract addresses.
func knock(byte) (conn *net.UnixConn, answered bool) { return nil, false }
