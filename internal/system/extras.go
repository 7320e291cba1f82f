package system

import "context"

// Extras is what packages rank and comm share beyond comm's public API. Label is
// comm.Label.
type Extras[Label any] struct {
	System System
	// Urgent picks the links that are read even while the mesh is full.
	Urgent func(peer int) bool
	// Mesh is set by comm.New.
	Mesh Mesh[Label]
}

// Mesh holds the further methods of a comm.Mesh. A wait also ends once its stop
// function, which may be nil, reports true after a Wake.
type Mesh[Label any] interface {
	// ConnectLazily blocks until each of the first ranks is linked or dropped. Any
	// other link is made when it is first sent on, so the port stays open.
	ConnectLazily(ctx context.Context, find func(rank int) Endpoint, first []int) error
	// AwaitRoom is WaitForRoom.
	AwaitRoom(to int, stop func() bool)
	// SendAndWait is SendNow and then AwaitRoom, but it copies a large tail only if
	// the wait is stopped. Nothing may change tail meanwhile.
	SendAndWait(to int, label Label, seq uint64, head, tail []byte, stop func() bool)
	// Fill offers memory for a run of frames from a rank, until end is called. A
	// frame with that label belongs at its Seq minus base. If it is read there, its
	// Body is that part of memory. No Land may be open.
	Fill(from int, label Label, base uint64, memory []byte) (end func())
	// PollAside is Poll for a rank that asks for no message: a full mesh reads only
	// its urgent links. It reports whether anything was read.
	PollAside() bool
}
