package codec

import (
	"encoding/binary"
	"errors"
	"reflect"
	"unsafe"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// Version 2 of the stored form is version 1 with two more ways to write a link:
//
//	markSpare  length  zeros  padding  and then the slice as in version 1
//	markView   region  [outline]  offset  [length  capacity]
//
// Regions are numbered as they first appear, and region 0 is the value itself. The
// first view of a region has its outline, unless it is a map:
//
//	type  lead  filled  zeros  padding
//
// Type is 0 for bytes, or one more than a place in the list of the codec's plans and
// then the dynamic ones. The contents of the regions follow the value, in their order.
// A region's number has a fixed width, so the order of a map cannot change the length.
// testdata/version2.txt holds examples.
const (
	// The marks are the codes of msgpack extensions, with which no other value starts.
	markView  = 0xc7
	markSpare = 0xc8
	// There is a byte of padding for each zerosPerByte that are not stored, so that a
	// few bytes cannot ask a decoder for much memory.
	zerosPerByte = 4096
	// From regionDepth on, a link gets a region, whose contents start at depth 0 again.
	regionDepth = wire.MaxDepth / 2
)

// A graphWriter is the part of an encoder that keeps what links share.
type graphWriter struct {
	survey
	types []*plan
	// queue holds the regions that have appeared, from number 1 on.
	queue []region
}

func (w *graphWriter) write(e *encoder, root unsafe.Pointer, clip bool) {
	b := &w.batch
	e.graph = w
	if e.fail(w.run(b.plan, root, clip)); e.err == nil {
		e.fail(b.checkCycles(w.links.list))
	}
	if e.err == nil {
		e.value(b.plan, root)
	}
	for i := 0; i < len(w.queue) && e.fits(0); i++ {
		switch r := w.queue[i]; {
		case r.isMap:
			e.entries(r.plan, mapAt(r.plan, r.at))
		case r.plan == nil:
			e.write(bytesAt(r.at, uintptr(r.filled)))
		default:
			e.nested(r.plan, r.at, r.filled)
		}
	}
	if last := unsafe.Add(b.first, uintptr(b.count-1)*b.plan.size); e.err == nil && len(w.regions) > 0 && root != last {
		b.noteJunctions(w.links.list[:w.shown])
	}
	clear(w.queue)
	w.queue = w.queue[:0]
	w.release()
}

// link reports whether it has written all of l. If not, version 1's form must follow.
func (w *graphWriter) link(e *encoder, l link, isSlice bool) bool {
	if l.isEmpty() {
		return false
	}
	if w.anyPlaced {
		switch known := w.links.find(l); {
		case known == nil || known.region == alone:
		case known.region == clipped:
			l.capacity = l.length
		default:
			w.view(e, &w.regions[known.region-1], l, isSlice)
			return true
		}
	}
	filled := l.length
	if l.capacity > l.length {
		filled, l.capacity = w.spareOf(l)
	}
	if filled > l.length || e.depth >= regionDepth && filled > 0 && l.plan.refers {
		r := regionOf(l, filled)
		w.view(e, &r, l, isSlice)
		return true
	}
	if l.capacity > l.length {
		e.out = append(e.out, markSpare)
		writeSizes(e, filled, l.capacity-filled, l.plan.size)
	}
	return false
}

func (w *graphWriter) view(e *encoder, r *region, l link, isSlice bool) {
	isNew := r.number == 0
	if isNew {
		w.queue = append(w.queue, *r)
		r.number = uint32(len(w.queue) + 1)
	}
	e.out = binary.BigEndian.AppendUint32(append(e.out, markView, msgpcode.Uint32), r.number-1)
	if r.isMap {
		return
	}
	if isNew {
		number := 0
		if r.plan != nil {
			number = w.numbers[r.plan.t] + 1
		}
		e.out = wire.AppendUint(wire.AppendUint(e.out, uint64(number)), uint64(r.lead))
		writeSizes(e, r.filled, r.zeros, r.unit())
	}
	offset := uintptr(l.at) - uintptr(r.at)
	if e.out = wire.AppendUint(e.out, uint64(offset)); isSlice {
		capacity := min(l.capacity, int((r.size()-offset)/l.plan.size))
		e.out = wire.AppendUint(wire.AppendUint(e.out, uint64(l.length)), uint64(capacity))
	}
}

func writeSizes(e *encoder, filled, zeros int, unit uintptr) {
	e.out = wire.AppendUint(wire.AppendUint(e.out, uint64(filled)), uint64(zeros))
	if padding := zeros * int(unit) / zerosPerByte; padding > 0 && e.fits(padding) {
		e.out = append(e.out, make([]byte, padding)...)
	}
}

// A graphReader is the part of a decoder that reads what a graphWriter wrote.
type graphReader struct {
	types   []*plan
	regions []region
	// unclaimed is the length of the encoding less the elements announced so far, each
	// of which takes a byte or more.
	unclaimed int
}

var errBadView = errors.New("a slice, pointer or map does not fit the memory that it shares")

func (g *graphReader) read(d *decoder, p *plan, root unsafe.Pointer) {
	d.graph, g.regions = g, []region{regionOf(pointerLink(p, root), 1)}
	d.value(p, root)
	for i := 1; i < len(g.regions) && d.Err == nil; i++ {
		switch r := g.regions[i]; {
		case r.isMap:
			d.entries(r.plan, mapAt(r.plan, r.at))
		case r.plan == nil:
			copy(bytesAt(r.at, uintptr(r.filled)), d.Take(r.filled))
		default:
			d.nested(r.plan, r.at, r.filled)
		}
	}
}

// marked consumes a mark of version 2, and reports whether that came next.
func (d *decoder) marked(mark byte) bool {
	if d.graph == nil || len(d.Rest) == 0 || d.Rest[0] != mark {
		return false
	}
	d.Rest = d.Rest[1:]
	return true
}

// view follows markView. It fills in l, which has its plan, or returns no link.
func (g *graphReader) view(d *decoder, l link, isSlice bool) link {
	number := d.Uint()
	if number == uint64(len(g.regions)) && d.Err == nil {
		g.regions = append(g.regions, g.outline(d, l))
	}
	offset, length, capacity := uint64(0), uint64(1), uint64(1)
	if !l.plan.isMap {
		offset = d.Uint()
	}
	if isSlice {
		length, capacity = d.Uint(), d.Uint()
	}
	if d.Err == nil && number < uint64(len(g.regions)) && l.plan.size > 0 {
		r := &g.regions[number]
		size := uint64(r.size())
		if offset < size && length <= capacity && capacity > 0 && capacity <= size/uint64(l.plan.size) &&
			r.locate(uintptr(offset), uintptr(capacity)*l.plan.size, l) == within {
			return link{unsafe.Add(r.at, offset), l.plan, int(length), int(capacity)}
		}
	}
	d.Fail(errBadView)
	return link{}
}

// outline allocates the region that l is the first to point into.
func (g *graphReader) outline(d *decoder, l link) (r region) {
	if l.plan.isMap {
		return regionOf(pointerLink(l.plan, reflect.MakeMap(l.plan.t).UnsafePointer()), 1)
	}
	const wordBytes = 8
	number, lead := d.Uint(), d.Uint()
	if number > uint64(len(g.types)) || number > 0 && g.types[number-1].size == 0 || lead >= wordBytes {
		d.Fail(errBadView)
		return r
	}
	if number > 0 {
		r.plan = g.types[number-1]
	}
	if r.filled, r.zeros = g.readSizes(d, r.unit()); r.size() == 0 {
		d.Fail(errBadView)
	} else if r.plan == nil {
		words := make([]uint64, (int(lead)+r.filled+r.zeros+wordBytes-1)/wordBytes)
		r.at = unsafe.Add(unsafe.Pointer(&words[0]), lead)
	} else if count := r.filled + r.zeros; count == 1 {
		r.at = reflect.New(r.plan.t).UnsafePointer()
	} else {
		r.at = reflect.MakeSlice(reflect.SliceOf(r.plan.t), count, count).UnsafePointer()
	}
	return r
}

// readSizes returns zeros unless the bytes at hand can hold what they announce.
func (g *graphReader) readSizes(d *decoder, unit uintptr) (filled, zeros int) {
	f, z := d.Uint(), d.Uint()
	if unit == 0 || f > uint64(min(g.unclaimed, len(d.Rest))) || z > uint64(len(d.Rest)+1)*zerosPerByte/uint64(unit) {
		d.Fail(wire.ErrTruncated)
	} else {
		d.Take(int(z * uint64(unit) / zerosPerByte))
	}
	if d.Err != nil {
		return 0, 0
	}
	g.unclaimed -= int(f)
	return int(f), int(z)
}

// slice reports whether it has read all of a slice of plan p into s. If not, version 1's
// form follows, and s may have been given its memory.
func (g *graphReader) slice(d *decoder, p *plan, s *slice) bool {
	if d.marked(markView) {
		l := g.view(d, link{plan: p.element}, true)
		*s = slice{l.at, l.length, l.capacity}
		return true
	}
	if d.marked(markSpare) {
		filled, zeros := g.readSizes(d, p.element.size)
		*s = slice{reflect.MakeSlice(p.t, 0, filled+zeros).UnsafePointer(), 0, filled + zeros}
	}
	return false
}
