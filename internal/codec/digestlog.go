package codec

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash"
	"math"
	"reflect"
	"slices"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// LogDigest identifies a map's inputs in its log, and is a stored format. Use
// [Codec.Digest] for all else. This one is much slower, and cannot be replaced by it,
// since old logs fix what counts as equal: an empty slice is a nil one, a time has no
// zone, and a type's own methods are not used.
func LogDigest[T any](inputs []T) (string, error) {
	const digestBytes = 12
	d := logDigester{refs: map[unsafe.Pointer][]byte{}}
	sum := d.sumOf(reflect.ValueOf(inputs), 0)
	return hex.EncodeToString(sum[:digestBytes]), d.err
}

type logDigester struct {
	sum     hash.Hash
	scratch [8]byte
	// refs holds the digest of each Ref's value, which is read once.
	refs map[unsafe.Pointer][]byte
	err  error
}

// sumOf returns the digest of v alone, and adds nothing to the one in progress.
func (d *logDigester) sumOf(v reflect.Value, depth int) []byte {
	defer func(outer hash.Hash) { d.sum = outer }(d.sum)
	d.sum = sha256.New()
	d.add(v, depth)
	return d.sum.Sum(nil)
}

func (d *logDigester) number(n uint64) {
	d.sum.Write(binary.BigEndian.AppendUint64(d.scratch[:0], n))
}

func (d *logDigester) text(text []byte) {
	d.number(uint64(len(text)))
	d.sum.Write(text)
}

func (d *logDigester) flag(set bool) bool {
	if set {
		d.number(1)
	} else {
		d.number(0)
	}
	return set
}

// add takes a value that did not come by way of an unexported field.
func (d *logDigester) add(v reflect.Value, depth int) {
	switch kind := v.Kind(); {
	case d.err != nil:
	case depth > wire.MaxDepth:
		d.err = fmt.Errorf("a %v is nested too deeply, or contains itself", v.Type())
	case kind == reflect.Bool:
		d.flag(v.Bool())
	case v.CanInt():
		d.number(uint64(v.Int()))
	case v.CanUint():
		d.number(v.Uint())
	case v.CanFloat():
		d.number(math.Float64bits(v.Float()))
	case v.CanComplex():
		d.number(math.Float64bits(real(v.Complex())))
		d.number(math.Float64bits(imag(v.Complex())))
	case kind == reflect.String:
		d.text([]byte(v.String()))
	case kind == reflect.Slice && v.Type().Elem().Kind() == reflect.Uint8:
		d.text(v.Bytes())
	case kind == reflect.Slice, kind == reflect.Array:
		d.number(uint64(v.Len()))
		for i := range v.Len() {
			d.add(v.Index(i), depth+1)
		}
	case kind == reflect.Pointer, kind == reflect.Interface:
		if d.flag(!v.IsNil()) {
			if kind == reflect.Interface {
				d.text([]byte(v.Elem().Type().String()))
			}
			d.add(v.Elem(), depth+1)
		}
	case v.Type() == reflect.TypeFor[time.Time]():
		instant, _ := reflect.TypeAssert[time.Time](v)
		d.number(uint64(instant.Unix()))
		d.number(uint64(instant.Nanosecond()))
	case kind == reflect.Struct:
		d.addStruct(v, depth)
	case kind == reflect.Map:
		var entries [][]byte
		for key, value := range v.Seq2() {
			entries = append(entries, append(d.sumOf(key, depth+1), d.sumOf(value, depth+1)...))
		}
		slices.SortFunc(entries, bytes.Compare)
		d.text(bytes.Join(entries, nil))
	default:
		d.err = fmt.Errorf("a %v cannot be compared between processes", v.Type())
	}
}

func (d *logDigester) addStruct(v reflect.Value, depth int) {
	t := v.Type()
	if !v.CanAddr() {
		v = reflect.NewAt(t, copyOf(v)).Elem()
	}
	for i := range t.NumField() {
		field := t.Field(i)
		if field.Name == "_" || skipped(field) {
			continue
		}
		value := reflect.NewAt(field.Type, v.Field(i).Addr().UnsafePointer()).Elem()
		if value.Kind() != reflect.Pointer || !isRef(t) {
			d.add(value, depth)
			continue
		}
		if d.refs[value.UnsafePointer()] == nil {
			d.refs[value.UnsafePointer()] = d.sumOf(value, depth)
		}
		d.text(d.refs[value.UnsafePointer()])
	}
}
