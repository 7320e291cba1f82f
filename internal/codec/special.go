package codec

import (
	"encoding"
	"errors"
	"fmt"
	"hash/maphash"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"runtime"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// A treatment says how the values of a type travel. Its text is in fingerprints.
type treatment string

const (
	// byKind copies the fields or elements.
	byKind treatment = ""
	// byMethods uses the type's MarshalBinary and UnmarshalBinary.
	byMethods  treatment = "methods"
	asTime     treatment = "time"
	asLocation treatment = "location"
	asAddress  treatment = "address"
	asRef      treatment = "ref"
	// asLock arrives unlocked, since the goroutine that holds it stays behind.
	asLock treatment = "lock"
	// onlyZero is for values that mean something only in their own process.
	onlyZero treatment = "zero"
)

var knownStructs = map[reflect.Type]treatment{
	reflect.TypeFor[time.Time]():       asTime,
	reflect.TypeFor[time.Location]():   asLocation,
	reflect.TypeFor[netip.Addr]():      asAddress,
	reflect.TypeFor[sync.Mutex]():      asLock,
	reflect.TypeFor[sync.RWMutex]():    asLock,
	reflect.TypeFor[sync.WaitGroup]():  onlyZero,
	reflect.TypeFor[maphash.Seed]():    onlyZero,
	reflect.TypeFor[os.Process]():      onlyZero,
	reflect.TypeFor[runtime.Cleanup](): onlyZero,
}

// knownTreatment recognizes types of the standard library, and those declared over
// them, which have their fields and not their methods.
func knownTreatment(t reflect.Type) treatment {
	if t.PkgPath() == "runtime/cgo" || t == reflect.TypeFor[*runtime.Func]() {
		return onlyZero
	}
	if t.Kind() != reflect.Struct || t.NumField() == 0 {
		return byKind
	}
	if isRef(t) {
		return asRef
	}
	// A unique.Handle is generic, so only its field gives it away.
	if t.Field(0).PkgPath == "unique" {
		return onlyZero
	}
	for known, how := range knownStructs {
		if t.ConvertibleTo(known) {
			return how
		}
	}
	return byKind
}

func treatmentOf(t reflect.Type) treatment {
	// The methods of a time and a URL lose some of the value, and those of an address
	// are what asAddress uses.
	standard := t == reflect.TypeFor[time.Time]() || t == reflect.TypeFor[url.URL]() || t == reflect.TypeFor[netip.Addr]()
	if !standard && ownsMethods(t) && !isFlat(t) {
		return byMethods
	}
	return knownTreatment(t)
}

type marshaler interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func marshals(t reflect.Type) bool {
	return t.Implements(reflect.TypeFor[marshaler]()) || reflect.PointerTo(t).Implements(reflect.TypeFor[marshaler]())
}

func ownsMethods(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer || t.Kind() == reflect.Interface || !marshals(t) {
		return false
	}
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			// The methods may be the embedded field's, and leave the others out.
			if f.Anonymous && marshals(f.Type) {
				return false
			}
		}
	}
	return true
}

// special encodes a value that has a treatment. A lock and an onlyZero are nil, for
// which the receiver keeps the zero value.
func (e *encoder) special(p *plan, at unsafe.Pointer) {
	switch p.how {
	case byMethods, asAddress:
		data, err := reflect.NewAt(p.methods(), at).Interface().(marshaler).MarshalBinary()
		e.fail(err)
		e.bytes(wire.Bin, data)
	case asRef:
		e.ref(p, at)
	case asTime:
		e.time(*(*time.Time)(at))
	case asLocation:
		_ = (*time.Location)(at).String() // time.Local is empty until its first use.
		e.value(p.plain, at)
	default:
		if p.how == onlyZero && !p.valueAt(at).IsZero() {
			e.fail(fmt.Errorf("a %v means something only in its own process", p.t))
		}
		e.out = append(e.out, msgpcode.Nil)
	}
}

func (d *decoder) special(p *plan, at unsafe.Pointer) {
	switch p.how {
	case byMethods, asAddress:
		if data := d.Take(d.Length(wire.Bin)); d.Err == nil {
			// The value may come to point into itself, and at may be scratch memory.
			value, err := unmarshal(p.methods(), data)
			if err != nil {
				d.Fail(err)
			}
			p.valueAt(at).Set(p.valueAt(value))
		}
	case asRef:
		d.ref(p, at)
	case asTime:
		*(*time.Time)(at) = d.time()
	case asLocation:
		d.value(p.plain, at)
	default:
		if !d.Nil() {
			d.Fail(errors.New("a value stands where nil must"))
		}
	}
}

// methods returns the type whose methods encode a value of p.
func (p *plan) methods() reflect.Type {
	if p.how == asAddress {
		return reflect.TypeFor[netip.Addr]()
	}
	return p.t
}

// unmarshal returns the address of a new value, which keeps none of data.
func unmarshal(t reflect.Type, data []byte) (unsafe.Pointer, error) {
	value := reflect.New(t)
	return value.UnsafePointer(), value.Interface().(marshaler).UnmarshalBinary(slices.Clone(data))
}
