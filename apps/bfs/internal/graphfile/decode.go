package graphfile

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// sniffBytes covers every signature below.
const sniffBytes = 512

// foreign lists files that are easily mistaken for a graph's text.
var foreign = []struct {
	offset    int
	signature string
	advice    string
}{
	{0, "PK\x03\x04", "is a zip archive or a spreadsheet workbook; unpack it, or save it as CSV"},
	{0, "\xd0\xcf\x11\xe0", "is a spreadsheet workbook; save it as CSV"},
	{4, "1AY&SY", "is compressed with bzip2; unpack it, or use gzip"},
	{0, "\xfd7zXZ\x00", "is compressed with xz; unpack it, or use gzip"},
	{0, "\x28\xb5\x2f\xfd", "is compressed with zstd; unpack it, or use gzip"},
	{0, "7z\xbc\xaf", "is a 7z archive; unpack it and name the graph file inside"},
	{0, "\x93NUMPY", "is a binary NumPy array; write it with numpy.savetxt"},
	{0, "PAR1\x15", "is a Parquet file; save it as CSV"},
	{0, "MATLAB 5.0", "is a MATLAB file; use its Matrix Market form"},
	{257, "ustar\x00", "is a tar archive; unpack it and name the graph file inside"},
	{257, "ustar  \x00", "is a tar archive; unpack it and name the graph file inside"},
}

// decode undoes gzip and wide encodings. It reports plain if there were none.
// Other encodings need no care, since everything that is parsed is ASCII.
func decode(raw io.Reader) (text io.Reader, plain bool, err error) {
	text, start := sniff(raw)
	plain = true
	if bytes.HasPrefix(start, []byte("\x1f\x8b")) {
		unzipped, err := gzip.NewReader(text)
		if err != nil {
			return nil, false, gzipError(err)
		}
		text, start = sniff(gzipReader{unzipped})
		plain = false
	}
	for _, kind := range foreign {
		if len(start) > kind.offset && bytes.HasPrefix(start[kind.offset:], []byte(kind.signature)) {
			return nil, false, errors.New(kind.advice)
		}
	}
	if wide := wideEncoding(start); wide != nil {
		text, start = sniff(wide.NewDecoder().Reader(text))
		plain = false
	}
	if bytes.IndexByte(start, 0) >= 0 {
		return nil, false, errors.New("holds binary data, not the text of a graph")
	}
	return text, plain, nil
}

// sniff returns the first bytes of r without consuming them. A read error is
// left for the next reader, which knows the line.
func sniff(r io.Reader) (io.Reader, []byte) {
	buffered := bufio.NewReaderSize(r, readBytes)
	start, _ := buffered.Peek(sniffBytes)
	return buffered, start
}

// wideEncoding goes by the byte-order mark, or else by the zero half of a first
// character in ASCII.
func wideEncoding(start []byte) encoding.Encoding {
	has := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	switch {
	case len(start) < 2:
		return nil
	case has("\xff\xfe\x00\x00"), has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case has("\xff\xfe"), has("\xfe\xff"), start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

// gzipReader explains the errors of a gzip stream, which repeats its first.
type gzipReader struct{ data *gzip.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.data.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = gzipError(err)
	}
	return n, err
}

func gzipError(err error) error {
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the file is truncated: its gzip data ends early")
	}
	return fmt.Errorf("the gzip data is damaged: %w", err)
}
