package jobdir

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/ftrun/ftrun/internal/wire"
)

// A Record is one entry of a journal. One field is set, besides More. In the file it is a
// big-endian 32-bit length, the CRC-32C of that length and the rest, and a msgpack map.
type Record struct {
	// More says that the record counts only together with the next.
	More bool `msgpack:"more"`

	Header *Header `msgpack:"header"`
	Launch *Launch `msgpack:"launch"`
	Crash  *Crash  `msgpack:"crash"`
	Output *Output `msgpack:"output"`
	Task   *Task   `msgpack:"task"`
	End    *End    `msgpack:"end"`
}

// A Header begins each file. It says how much of the earlier files counts, so that whatever
// their coordinators may still add does not.
type Header struct {
	Version int       `msgpack:"version"`
	Earlier []Segment `msgpack:"earlier"`
}

// A Segment is the start of one epoch's file.
type Segment struct {
	Epoch Epoch `msgpack:"epoch"`
	Bytes int64 `msgpack:"bytes"`
}

// A Launch is one start of the job's command.
type Launch struct {
	// At counts from the start of the job.
	At          time.Duration `msgpack:"at"`
	Coordinator string        `msgpack:"coordinator"`
	Hosts       []string      `msgpack:"hosts"`
	Ranks       int           `msgpack:"ranks"`
	Reason      string        `msgpack:"reason"`
	// Added says that it runs beside earlier ones, and Respawn that it counts against the limit.
	Added   bool `msgpack:"added"`
	Respawn bool `msgpack:"respawn"`
}

// A Crash is that of a rank. Launches are numbered from 1.
type Crash struct {
	At     time.Duration `msgpack:"at"`
	Launch int           `msgpack:"launch"`
	Rank   int           `msgpack:"rank"`
	Host   string        `msgpack:"host"`
	Cause  string        `msgpack:"cause"`
}

// An Output is a piece of the job's standard output or error. From a rank, an empty one is the
// end of the stream.
type Output struct {
	// From is a rank, FromFtrun or FromTask.
	From   int    `msgpack:"from"`
	Stderr bool   `msgpack:"stderr"`
	Data   []byte `msgpack:"data"`
}

// The sources of output other than ranks.
const (
	FromFtrun = -1
	FromTask  = -2
)

// A Task is what the task scheduler keeps of one of a map's tasks.
type Task struct {
	Map string `msgpack:"map"`
	// Reset drops the map's earlier entries. Entry is then empty.
	Reset bool   `msgpack:"reset"`
	Entry []byte `msgpack:"entry"`
}

// ResetRecords returns those that replace all of a map's entries.
func ResetRecords(name string, entries [][]byte) []Record {
	records := []Record{{Task: &Task{Map: name, Reset: true}}}
	for _, entry := range entries {
		records = append(records, Record{Task: &Task{Map: name, Entry: entry}})
	}
	return records
}

// An End is the job's last record.
type End struct {
	Status int    `msgpack:"status"`
	Result string `msgpack:"result"`
}

const (
	headBytes = 8
	// maxRecordBytes is more than a task's largest entry.
	maxRecordBytes = 128 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers the length too, so that a run of zeros is no record.
func checksum(length, body []byte) uint32 {
	return crc32.Update(crc32.Checksum(length, castagnoli), castagnoli, body)
}

func appendRecord(to *bytes.Buffer, r *Record) {
	start := to.Len()
	to.Write(make([]byte, headBytes))
	encoder := msgpack.GetEncoder()
	defer msgpack.PutEncoder(encoder)
	encoder.Reset(to)
	encoder.SetOmitEmpty(true)
	encoder.UseCompactInts(true)
	// A record holds only plain data, and a buffer takes all that it is given.
	_ = encoder.Encode(r)
	head, body := to.Bytes()[start:start+headBytes], to.Bytes()[start+headBytes:]
	binary.BigEndian.PutUint32(head, uint32(len(body)))
	binary.BigEndian.PutUint32(head[4:], checksum(head[:4], body))
}

// errEnough ends a scan early.
var errEnough = errors.New("enough records have been read")

// scan passes use the records between two offsets, each with the offset of its end. It stops
// quietly at one that is not whole, since the rest may still be on its way.
func scan(file File, from, to int64, use func(r Record, end int64) error) error {
	in := bufio.NewReaderSize(io.NewSectionReader(file, from, to-from), 32<<10)
	var body bytes.Buffer
	for offset := from; ; {
		var head [headBytes]byte
		_, err := io.ReadFull(in, head[:])
		length := int64(binary.BigEndian.Uint32(head[:]))
		if body.Reset(); err == nil && length <= maxRecordBytes {
			_, err = io.CopyN(&body, in, length)
		}
		switch {
		case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
			return nil
		case err != nil:
			return err
		case length > maxRecordBytes, checksum(head[:4], body.Bytes()) != binary.BigEndian.Uint32(head[4:]):
			return nil
		}
		var r Record
		if err := wire.Unmarshal(body.Bytes(), &r); err != nil {
			return fmt.Errorf("the record at byte %d cannot be read: %w", offset, err)
		}
		offset += headBytes + length
		if err := use(r, offset); errors.Is(err, errEnough) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// withJournal opens an epoch's journal anew, to see all that has been synced.
func withJournal(dir FS, epoch Epoch, use func(File) error) error {
	file, err := dir.Open(epoch.journalName(), os.O_RDONLY)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	return use(file)
}

// ErrDamaged means that a journal lacks records that a later one counts on.
var ErrDamaged = errors.New("is damaged or cut short")

// replay passes use a part of a journal that is known to be whole.
func replay(dir FS, epoch Epoch, from, to int64, use func(r Record, end int64) error) error {
	if from >= to {
		return nil
	}
	return withJournal(dir, epoch, func(file File) error {
		err := scan(file, from, to, func(r Record, end int64) error {
			from = end
			return use(r, end)
		})
		if err == nil && from != to {
			err = fmt.Errorf("%s %w at byte %d", epoch.journalName(), ErrDamaged, from)
		}
		return err
	})
}
