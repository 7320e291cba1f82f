package atomicfile

import (
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

const descriptors = "/proc/self/fd/"

// openNameless opens a file that vanishes with its process until giveName links it
// at draft, so that even a job killed as a whole leaves nothing. Not every file
// system can do that.
func openNameless(draft string) (*os.File, error) {
	if _, err := os.Stat(descriptors); err != nil {
		return nil, err
	}
	fd, err := unix.Open(beside(draft, "."), unix.O_WRONLY|unix.O_TMPFILE|unix.O_CLOEXEC, 0o666)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), draft), nil
}

func giveName(f *os.File) error {
	return unix.Linkat(unix.AT_FDCWD, descriptors+strconv.Itoa(int(f.Fd())), unix.AT_FDCWD, f.Name(), unix.AT_SYMLINK_FOLLOW)
}
