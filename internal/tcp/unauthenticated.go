package tcp

import (
	"net"
	"slices"
	"sync"
)

// maxUnauthenticated is how many silent connections may wait beside the real peers'
// before the oldest is closed.
const maxUnauthenticated = 64

// unauthenticated holds the accepted connections that have yet to show the secret, oldest
// first. Any of them may be closed for its descriptor, since a real peer dials again.
type unauthenticated struct {
	mu    sync.Mutex
	conns []*net.TCPConn
}

// add returns how many connections there are now.
func (u *unauthenticated) add(conn *net.TCPConn) int {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.conns = append(u.conns, conn)
	return len(u.conns)
}

// remove reports whether conn was still there. If so, evict will leave it open.
func (u *unauthenticated) remove(conn *net.TCPConn) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	i := slices.Index(u.conns, conn)
	if i >= 0 {
		u.conns = slices.Delete(u.conns, i, i+1)
	}
	return i >= 0
}

// oldest returns nil if there is none.
func (u *unauthenticated) oldest() *net.TCPConn {
	u.mu.Lock()
	defer u.mu.Unlock()
	if len(u.conns) == 0 {
		return nil
	}
	return u.conns[0]
}

// evict closes conn, if it is still there.
func (u *unauthenticated) evict(conn *net.TCPConn) {
	if u.remove(conn) {
		_ = conn.Close()
	}
}
