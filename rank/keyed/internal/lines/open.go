package lines

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"syscall"

	"github.com/ftrun/ftrun/internal/fsys"
)

// open opens a plain file, and does not hang on a named pipe. What it returns of the file is fresh, even on NFS.
func open(disk fsys.FS, path string) (fsys.File, fs.FileInfo, error) {
	file, err := disk.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK)
	if err != nil {
		return nil, nil, err
	}
	info, err := file.Stat()
	switch {
	case err != nil:
	case info.IsDir():
		err = fmt.Errorf("%s is a directory: name the files in it", path)
	case !info.Mode().IsRegular():
		err = fmt.Errorf("%s is not a plain file, so several ranks cannot read it: copy its text to one", path)
	default:
		return file, info, nil
	}
	_ = file.Close()
	return nil, nil, err
}

const (
	byteOrderMark = "\xef\xbb\xbf"
	decompress    = "decompress it first"
	convert       = "convert it to UTF-8 first"
)

// notText lists how files begin that are often taken for text, and whose lines would be nonsense.
var notText = []struct{ magic, format, cure string }{
	{"\x1f\x8b", "gzip", decompress}, {"\x28\xb5\x2f\xfd", "zstd", decompress}, {"\xfd7zXZ\x00", "xz", decompress},
	{"\x04\x22\x4d\x18", "lz4", decompress}, {"PK\x03\x04", "zip", decompress},
	{"\xff\xfe", "UTF-16 or UTF-32", convert}, {"\xfe\xff", "UTF-16", convert}, {"\x00\x00\xfe\xff", "UTF-32", convert},
}

// bzip2 needs a longer pattern, since text may begin with its first three letters.
var bzip2 = regexp.MustCompile(`^BZh[1-9]1AY&SY`)

func checkText(file fsys.File, size int64) error {
	buffer := make([]byte, 16)
	n, err := file.ReadAt(buffer, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	head := string(buffer[:n])
	if size == 0 && n > 0 {
		return fmt.Errorf("%s does not tell its size, so it cannot be divided: copy its text to a plain file", file.Name())
	}
	for _, kind := range notText {
		if strings.HasPrefix(head, kind.magic) {
			return fmt.Errorf("%s is in the format %s: %s", file.Name(), kind.format, kind.cure)
		}
	}
	if bzip2.MatchString(head) {
		return fmt.Errorf("%s is in the format bzip2: %s", file.Name(), decompress)
	}
	return nil
}
