package proc

import (
	"syscall"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// Terminal is like Pipe, but its write end is a terminal that alters no byte. Once
// that end has closed, a read may fail with EIO.
func Terminal(rows, columns uint16) (read, write int, err error) {
	controller, terminal, err := pty.Open()
	if err != nil {
		return 0, 0, err
	}
	defer func() { _, _ = controller.Close(), terminal.Close() }()
	if _, err := term.MakeRaw(int(terminal.Fd())); err != nil {
		return 0, 0, err
	}
	_ = pty.Setsize(controller, &pty.Winsize{Rows: rows, Cols: columns})
	if read, err = unix.FcntlInt(controller.Fd(), unix.F_DUPFD_CLOEXEC, 0); err != nil {
		return 0, 0, err
	}
	if write, err = unix.FcntlInt(terminal.Fd(), unix.F_DUPFD_CLOEXEC, 0); err != nil {
		_ = syscall.Close(read)
	}
	return read, write, err
}
