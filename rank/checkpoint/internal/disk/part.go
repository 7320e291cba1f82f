package disk

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/ftrun/ftrun/internal/fsys"
)

// A part is the file in which one rank stores its run of blocks:
//
//	magic      8 bytes
//	version    4 bytes, big-endian like the other numbers
//	length     4 bytes, of the header
//	header     JSON
//	checksum   4 bytes, the CRC-32C of all the above
//	records    each block's encoding; the part with block 0 ends with the shared value's
//
// Every version keeps the first five, so that a damaged file can be told from a
// newer one. Version 2 differs from 1 only in that an encoding may share memory.
const (
	magic       = "ftrunsav"
	version     = 2
	prefixBytes = len(magic) + 8
	// writeBytes is how much is written between two looks at the context.
	writeBytes = 1 << 20
)

type header struct {
	Identity
	Step    int      `json:"step"`
	First   int      `json:"first"`
	Records []record `json:"records"`
}

type record struct {
	Bytes    int64  `json:"bytes"`
	Checksum uint32 `json:"crc32c"`
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// encodeHead returns all that comes before the records.
func encodeHead(h header, records [][]byte) []byte {
	for _, data := range records {
		h.Records = append(h.Records, record{int64(len(data)), checksum(data)})
	}
	text, _ := json.Marshal(h) // Strings and integers always encode.
	head := binary.BigEndian.AppendUint32([]byte(magic), version)
	head = append(binary.BigEndian.AppendUint32(head, uint32(len(text))), text...)
	return binary.BigEndian.AppendUint32(head, checksum(head))
}

func writePart(ctx context.Context, file io.Writer, head []byte, records [][]byte) error {
	out := bufio.NewWriterSize(file, 64<<10)
	for _, data := range append([][]byte{head}, records...) {
		for piece := range slices.Chunk(data, writeBytes) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if _, err := out.Write(piece); err != nil {
				return err
			}
		}
	}
	return out.Flush()
}

// An openPart has a sound header, and the size that this gives.
type openPart struct {
	header
	file fsys.File
	// offsets says where each record starts.
	offsets []int64
}

// open refuses a part of another job or version.
func (d *Dir) open(path string) (*openPart, error) {
	file, err := d.openFile(path, os.O_RDONLY)
	if errors.Is(err, errNotAFile) {
		return nil, unusable{err.Error()}
	} else if err != nil {
		return nil, err
	}
	p := &openPart{file: file}
	if err := p.readHeader(d.Identity); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

func (p *openPart) close() { _ = p.file.Close() }

func (p *openPart) readHeader(want Identity) error {
	path := p.file.Name()
	info, err := p.file.Stat()
	if err != nil {
		return readError(path, err)
	}
	head := make([]byte, prefixBytes)
	if _, err := p.file.ReadAt(head, 0); err != nil {
		return readError(path, err)
	}
	end := int64(prefixBytes) + int64(binary.BigEndian.Uint32(head[prefixBytes-4:]))
	if string(head[:len(magic)]) != magic || end+4 > info.Size() {
		return damaged(path, "it has no whole header")
	}
	head = make([]byte, end+4)
	if _, err := p.file.ReadAt(head, 0); err != nil {
		return readError(path, err)
	}
	if checksum(head[:end]) != binary.BigEndian.Uint32(head[end:]) {
		return damaged(path, "its header fails its checksum")
	}
	if v := binary.BigEndian.Uint32(head[len(magic):]); v < 1 || v > version {
		return fmt.Errorf("%s has format version %d, and this program reads versions up to %d: build it with a newer ftrun", path, v, version)
	}
	if err := json.Unmarshal(head[prefixBytes:end], &p.header); err != nil {
		return damaged(path, err.Error())
	}
	if difference := p.differenceFrom(want); difference != "" {
		return fmt.Errorf("%w: %s was saved with %s; remove the saves or choose another directory", ErrOtherJob, path, difference)
	}
	end += 4
	for _, r := range p.Records {
		if r.Bytes < 0 || r.Bytes > info.Size()-end {
			return damaged(path, "it is cut short")
		}
		p.offsets, end = append(p.offsets, end), end+r.Bytes
	}
	if end != info.Size() {
		return damaged(path, "it is too long")
	}
	return nil
}

// read returns record i, in memory that it asks buffer for.
func (p *openPart) read(i int, buffer func(size int) []byte) ([]byte, error) {
	data := buffer(int(p.Records[i].Bytes))
	if _, err := p.file.ReadAt(data, p.offsets[i]); err != nil {
		return nil, readError(p.file.Name(), err)
	}
	if checksum(data) != p.Records[i].Checksum {
		return nil, damaged(p.file.Name(), "its data fails its checksum")
	}
	return data, nil
}

func damaged(path, how string) error { return fmt.Errorf("%s is %w: %s", path, ErrDamaged, how) }

// readError makes damage of a file's early end. Any other error says nothing of the
// bytes in the file.
func readError(path string, err error) error {
	if errors.Is(err, io.EOF) {
		return damaged(path, "it is cut short")
	}
	return err
}

// resemblesPart reports whether a file that fails as a part was written as one. It
// was if it has what is left of the magic or the start of a header, where a loss of
// power may have put zeros.
func resemblesPart(file io.ReaderAt) (bool, error) {
	const headerStart = `{"name":`
	head := make([]byte, prefixBytes+len(headerStart))
	if _, err := file.ReadAt(head, 0); err != nil && !errors.Is(err, io.EOF) {
		return false, err
	}
	return strings.HasPrefix(magic, strings.TrimRight(string(head[:len(magic)]), "\x00")) || string(head[prefixBytes:]) == headerStart, nil
}
