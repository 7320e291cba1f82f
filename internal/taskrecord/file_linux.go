package taskrecord

import (
	"crypto/rand"
	"os"

	"golang.org/x/sys/unix"
)

func newFile() *os.File {
	name := "ftrun-task-records-" + rand.Text()
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil
	}
	return os.NewFile(uintptr(fd), name)
}
