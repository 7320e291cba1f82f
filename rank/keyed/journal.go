package keyed

import (
	"encoding/binary"

	"github.com/ftrun/ftrun/rank/internal/replay"
)

// formatVersion numbers all that a save of this package depends on: the journal and the texts of its
// records, the parts, and the hash of keys. The names and fields of the saved types are in the
// checkpoint's fingerprints, so they cannot change either. testdata holds a save of each version.
const formatVersion = 1

// A journal lists the declarations and stages that the program has made, with the results of the
// stages. It is the same on all ranks. A program that is called anew is replayed against it.
type journal struct {
	version int
	// records has a description and then a result for each, both after their length as a varint.
	records []byte
	// unfinished says that the last record is of a stage that still has messages.
	unfinished bool
	// replayed counts the bytes of the records that the program has come past.
	replayed int `msgpack:"-"`
}

// Position implements replay.Log.
func (j *journal) Position() replay.Position { return replay.Position(j.replayed) }

func (j *journal) replaying() bool { return j.replayed < len(j.records) }

func (j *journal) add(description string, result []byte) {
	j.records = append(binary.AppendUvarint(j.records, uint64(len(description))), description...)
	j.records = append(binary.AppendUvarint(j.records, uint64(len(result))), result...)
	j.replayed = len(j.records)
}

// peek returns the next record to replay, and where that ends.
func (j *journal) peek() (description string, result []byte, end int) {
	text, rest := cutField(j.records[j.replayed:])
	result, rest = cutField(rest)
	return string(text), result, len(j.records) - len(rest)
}

func cutField(data []byte) (field, rest []byte) {
	length, n := binary.Uvarint(data)
	return data[n:][:length], data[n:][length:]
}
