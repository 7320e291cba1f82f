//go:build !linux

package process

import "net"

// askAgent finds no agent: only Linux has abstract addresses.
func askAgent(byte) (conn *net.UnixConn, answered bool) { return nil, false }

// takeMark finds no mark: only Linux has the limit that carries it.
func takeMark() (agentPID int, marked bool) { return 0, false }

// ancestors is needed only with a mark.
func ancestors() []int { return nil }
