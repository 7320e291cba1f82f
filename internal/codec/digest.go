package codec

import (
	"encoding/binary"
	"math"
	"math/bits"
	"net/netip"
	"reflect"
	"time"
	"unsafe"

	"github.com/ftrun/ftrun/internal/wire"
)

// Digest returns a hash of what a receiver would see of v. It is the same for v and
// its Clone, and in every process. Unlike the encoding, it does not depend on
// padding, the order of a map or the bits of a NaN. It is no stored format.
func (c *Codec[T]) Digest(v T) (uint64, error) {
	d := &c.digester
	c.value, d.tally = v, tally{}
	d.value(c.plan, unsafe.Pointer(&c.value))
	var zero T
	c.value, c.LastBytes = zero, 8*d.visits
	return d.sum, d.err
}

// DigestOf is Digest for a caller without a Codec, whose v has no cycle and no methods
// to encode itself, and so cannot fail.
func DigestOf[T any](v T) uint64 {
	var d digester
	d.value(d.compiler.compile(reflect.TypeFor[T]()), unsafe.Pointer(&v))
	return d.sum
}

// A digester takes any type, since one with methods to encode itself may hold anything.
// Its zero value is ready for use.
type digester struct {
	tally
	// compiler has the types that lie in such a value, or in an interface.
	compiler compiler
	// path holds the visits in progress at depths 1, 2, 4 and so on. Meeting one of them
	// again shows a cycle long before the limit on depth does (Brent's method).
	path [16]link
}

// A tally is the state of one digest.
type tally struct {
	sum uint64
	// visits bounds the walk of a value that shares its parts.
	visits, depth int
	// unpacked is set inside a value that its own methods have just rebuilt.
	unpacked bool
	err      error
	// graph is set while a value is read as a graph.
	graph *digestGraph
}

// add is a bijection of the sum for each word, so one changed word always shows.
func (d *digester) add(word uint64) {
	x := (d.sum ^ word) + 0x9e3779b97f4a7c15
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	d.sum = x ^ x>>31
}

func (d *digester) addBytes(data []byte) {
	d.add(uint64(len(data)))
	d.visits += len(data) / 8
	for ; len(data) >= 8; data = data[8:] {
		d.add(binary.LittleEndian.Uint64(data))
	}
	var last uint64
	for _, b := range data {
		last = last<<8 | uint64(b)
	}
	d.add(last)
}

func (d *digester) addFloat(f float64) {
	if math.IsNaN(f) {
		f = math.NaN()
	}
	d.add(math.Float64bits(f))
}

func (d *digester) addComplex(z complex128) {
	d.visits++
	d.addFloat(real(z))
	d.addFloat(imag(z))
}

// sumOf returns the digest of what l points to.
func (d *digester) sumOf(l link) (uint64, error) {
	if d.tally = (tally{}); l.plan.isMap {
		d.entries(l.plan, mapAt(l.plan, l.at))
	} else {
		d.run(l.plan, l.at, l.length)
	}
	return d.sum, d.err
}

func (d *digester) value(p *plan, at unsafe.Pointer) {
	if p.how != byKind {
		d.special(p, at)
		return
	}
	switch p.kind {
	case reflect.Float32:
		d.addFloat(float64(*(*float32)(at)))
	case reflect.Float64:
		d.addFloat(*(*float64)(at))
	case reflect.Complex64:
		d.addComplex(complex128(*(*complex64)(at)))
	case reflect.Complex128:
		d.addComplex(*(*complex128)(at))
	case reflect.String:
		d.addBytes(bytesOf(*(*string)(at)))
	case reflect.Struct:
		for _, field := range p.fields {
			switch inside := unsafe.Add(at, field.offset); {
			case field.blank:
			case field.plan.isWord: // A call would take longer than the hash.
				d.add(*(*uint64)(inside))
			default:
				d.value(field.plan, inside)
			}
		}
	case reflect.Array:
		d.run(p.element, at, p.t.Len())
	case reflect.Slice, reflect.Pointer, reflect.Map:
		switch l := linkAt(p, at); {
		case l.at == nil:
			d.add(0)
		case l.length == 0:
			d.add(1)
		case d.graph != nil && !l.isEmpty():
			d.add(1 + uint64(l.length))
			d.add(d.graph.number(l))
		case l.plan.isMap:
			d.entries(l.plan, p.valueAt(at))
		default:
			d.add(1 + uint64(l.length))
			d.nested(l.plan, l.at, l.length)
		}
	case reflect.Interface:
		d.dynamic(p.valueAt(at).Elem())
	case reflect.Chan, reflect.Func, reflect.UnsafePointer:
	default:
		if p.isWord {
			d.add(*(*uint64)(at))
		} else {
			d.addBytes(bytesAt(at, p.size))
		}
	}
}

// run adds values that lie side by side.
func (d *digester) run(p *plan, first unsafe.Pointer, length int) {
	if p.size == 0 || p.flat && p.kind <= reflect.Uintptr {
		d.addBytes(bytesAt(first, uintptr(length)*p.size))
		return
	}
	d.visits += length / 2
	for i := 0; i < length && d.err == nil; i++ {
		d.value(p, unsafe.Add(first, uintptr(i)*p.size))
	}
}

// nested is run for values that are reached through a pointer, slice, map or interface.
func (d *digester) nested(p *plan, first unsafe.Pointer, length int) {
	d.visits++
	d.depth++
	visit := link{first, p, length, length}
	mark, isMark := &d.path[bits.Len(uint(d.depth))], d.depth&(d.depth-1) == 0
	if isMark {
		*mark = visit
	}
	switch {
	case d.err != nil:
	case d.depth > wire.MaxDepth, !isMark && *mark == visit:
		d.err = wire.ErrTooDeep
	case d.visits > MaxBytes:
		d.err = ErrTooLarge
	case length == 1:
		d.value(p, first)
	default:
		d.run(p, first, length)
	}
	d.depth--
}

// entries adds up the entries' own digests, which no order changes.
func (d *digester) entries(p *plan, m reflect.Value) {
	before, total := d.sum, uint64(1)
	for key, value := range entriesOf(p, m) {
		d.sum = 0
		d.nested(p.key, key, 1)
		d.nested(p.value, value, 1)
		d.add(0)
		if total += d.sum; d.err != nil {
			break
		}
	}
	d.sum = before
	d.add(total)
}

func (d *digester) dynamic(held reflect.Value) {
	if !held.IsValid() {
		d.add(0)
		return
	}
	p := d.compiler.plans[held.Type()]
	if p == nil {
		p = d.compiler.compile(held.Type())
	}
	d.addBytes(bytesOf(p.t.String()))
	d.nested(p, copyOf(held), 1)
}

func (d *digester) special(p *plan, at unsafe.Pointer) {
	switch p.how {
	case byMethods:
		d.marshaler(p, at)
	case asAddress:
		d.addBytes(bytesOf((*netip.Addr)(at).String()))
	case asRef:
		d.ref(p, at)
	case asTime:
		t := (*time.Time)(at)
		_, offset := t.Zone()
		d.add(uint64(t.Unix()))
		d.add(uint64(t.Nanosecond()))
		d.add(uint64(offset))
	case asLocation:
		// Its other fields say when, and from which host's files, it was loaded.
		d.addBytes(bytesOf((*time.Location)(at).String()))
		_, offset := time.Unix(0, 0).In((*time.Location)(at)).Zone()
		d.add(uint64(offset))
	default:
	}
}

// marshaler looks at the fields of what the methods rebuild. Their bytes may
// follow the order of a map, and the original may hold a cache. Only where the
// fields form a cycle must the bytes do.
func (d *digester) marshaler(p *plan, at unsafe.Pointer) {
	if p.plain == nil {
		d.compiler.addPlain(p)
	}
	if d.unpacked {
		d.value(p.plain, at)
		return
	}
	data, err := reflect.NewAt(p.t, at).Interface().(marshaler).MarshalBinary()
	if err == nil {
		at, err = unmarshal(p.t, data)
	}
	if err != nil {
		d.err = err
		return
	}
	before := d.tally
	d.unpacked, d.graph = true, nil
	d.value(p.plain, at)
	if d.unpacked, d.graph = false, before.graph; d.err != nil {
		d.tally = before
		d.addBytes(data)
	}
}
