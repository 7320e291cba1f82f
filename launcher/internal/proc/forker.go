package proc

import (
	"runtime"
	"syscall"
)

// A Forker is a thread with a descriptor table of its own, which stays small. A
// child starts with a copy of its parent's table and closes it entry by entry, so
// starting N children that each add to the table would cost N².
//
// The thread has the descriptors that were open when it was made, and never ends,
// which would send its children their parent-death signal. A nil Forker works on
// the caller's thread. A Forker serves one caller at a time.
type Forker struct {
	tasks chan func()
	// Descriptors travel to the thread through this pair of sockets.
	send, receive int
}

// NewForker returns nil where the system cannot do it. The runtime's poller must
// be in use already, since any thread may need its descriptors.
func NewForker() *Forker {
	send, receive, err := SocketPair()
	if err != nil {
		return nil
	}
	f := &Forker{tasks: make(chan func()), send: send, receive: receive}
	ready := make(chan bool)
	go f.serve(ready)
	works := <-ready
	if _ = syscall.Close(receive); !works {
		_ = syscall.Close(send)
		return nil
	}
	return f
}

func (f *Forker) serve(ready chan<- bool) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if onFirstThread() {
		// Its table is the one that /proc shows for the process.
		other := make(chan bool)
		go f.serve(other)
		ready <- <-other
		return
	}
	works := leaveFileTable()
	if ready <- works; works {
		for task := range f.tasks {
			task()
		}
	}
}

// Run calls fork on the thread, with the numbers that these descriptors have there.
// Fork must use nothing from package os that opens or closes a file.
func (f *Forker) Run(descriptors []int, fork func(descriptors []int) error) error {
	if f == nil {
		return fork(descriptors)
	}
	rights := syscall.UnixRights(descriptors...)
	if err := syscall.Sendmsg(f.send, []byte{0}, rights, nil, 0); err != nil {
		return err
	}
	done := make(chan error, 1)
	f.tasks <- func() {
		copies, err := f.take(rights)
		if err == nil && len(copies) < len(descriptors) {
			err = syscall.EMFILE
		}
		if err == nil {
			err = fork(copies)
		}
		for _, descriptor := range copies {
			_ = syscall.Close(descriptor)
		}
		done <- err
	}
	return <-done
}

func (f *Forker) take(buffer []byte) ([]int, error) {
	_, size, _, _, err := syscall.Recvmsg(f.receive, make([]byte, 1), buffer, closeOnReceipt)
	if err != nil {
		return nil, err
	}
	messages, err := syscall.ParseSocketControlMessage(buffer[:size])
	if err != nil || len(messages) == 0 {
		return nil, err
	}
	return syscall.ParseUnixRights(&messages[0])
}
