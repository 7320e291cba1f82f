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
	// headBytes is how much of a file is looked at to tell its format.
	headBytes = 16 << 10
)

// notText lists how files begin that are often taken for text, and whose lines would be nonsense.
var notText = []struct{ magic, format, cure string }{
	{"\x1f\x8b", "gzip", decompress}, {"\x28\xb5\x2f\xfd", "zstd", decompress}, {"\xfd7zXZ\x00", "xz", decompress},
	{"\x04\x22\x4d\x18", "lz4", decompress}, {"PK\x03\x04", "zip", decompress},
	{"\xff\xfe", "UTF-16 or UTF-32", convert}, {"\xfe\xff", "UTF-16", convert}, {"\x00\x00\xfe\xff", "UTF-32", convert},
}

var (
	// bzip2 needs a longer pattern, since text may begin with its first three letters.
	bzip2 = regexp.MustCompile(`^BZh[1-9]1AY&SY`)
	// utf16 is how Latin letters look in that encoding, without a byte order mark.
	utf16 = regexp.MustCompile(`^\x00?([^\x00]\x00){4}`)
)

func checkText(file fsys.File, size int64) error {
	buffer := make([]byte, min(size+1, headBytes))
	n, err := file.ReadAt(buffer, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	head := string(buffer[:n])
	for _, kind := range notText {
		if strings.HasPrefix(head, kind.magic) {
			return fmt.Errorf("%s is in the format %s: %s", file.Name(), kind.format, kind.cure)
		}
	}
	switch {
	case size == 0 && n > 0:
		return fmt.Errorf("%s does not tell its size, so it cannot be divided: copy its text to a plain file", file.Name())
	case bzip2.MatchString(head):
		return fmt.Errorf("%s is in the format bzip2: %s", file.Name(), decompress)
	case utf16.MatchString(head):
		return fmt.Errorf("%s is in the format UTF-16: %s", file.Name(), convert)
	case !strings.Contains(head, "\n") && strings.Contains(strings.TrimSuffix(head, "\r"), "\r"):
		return fmt.Errorf(`%s ends its lines with a carriage return alone: convert it first, as with tr '\r' '\n'`, file.Name())
	}
	return nil
}
