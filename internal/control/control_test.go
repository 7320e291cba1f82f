package control_test

import (
	"bytes"
	"reflect"
	"testing"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/wire"
)

// fill sets everything in v to something other than zero.
func fill(t testing.TB, v reflect.Value) {
	switch kind := v.Kind(); {
	case v.Type() == reflect.TypeFor[control.Opaque]():
		v.SetBytes([]byte("\x81\xa4Note\xa1x"))
	case v.CanInt():
		v.SetInt(-1 << (v.Type().Bits() - 1))
	case v.CanUint():
		v.SetUint(1<<v.Type().Bits() - 1)
	case v.CanFloat():
		v.SetFloat(-1.5)
	case kind == reflect.Array:
		fill(t, v.Index(v.Len()-1))
	case kind == reflect.Bool:
		v.SetBool(true)
	case kind == reflect.String:
		v.SetString("text \xff")
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(t, v.Elem())
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 2, 2))
		fill(t, v.Index(1))
	case kind == reflect.Struct:
		for i := range v.NumField() {
			fill(t, v.Field(i))
		}
	default:
		t.Fatalf("fill needs a case for %v", v.Type())
	}
}

// messages returns a full message for each field of T, so that a new field is
// covered unasked, and an empty one for each field that is a pointer.
func messages[T any](t testing.TB) []T {
	var all []T
	for i := range reflect.TypeFor[T]().NumField() {
		var full, empty T
		fill(t, reflect.ValueOf(&full).Elem().Field(i))
		all = append(all, full)
		if field := reflect.ValueOf(&empty).Elem().Field(i); field.Kind() == reflect.Pointer {
			field.Set(reflect.New(field.Type().Elem()))
			all = append(all, empty)
		}
	}
	return all
}

func encode[T any](t testing.TB, message T) []byte {
	var stream bytes.Buffer
	if err := wire.NewWriter[T](&stream).Write(message); err != nil {
		t.Fatal(err)
	}
	return stream.Bytes()
}

func decode[T any](data []byte) (T, error) { return wire.NewReader[T](bytes.NewReader(data)).Read() }

func roundTrip[T any](t *testing.T, all ...T) {
	for _, message := range all {
		if got, err := decode[T](encode(t, message)); err != nil || !reflect.DeepEqual(got, message) {
			t.Errorf("%.200v came back as %.200v, %v", any(message), any(got), err)
		}
	}
}

func TestEveryMessageSurvivesTheWire(t *testing.T) {
	roundTrip(t, messages[control.FromRank](t)...)
	roundTrip(t, messages[control.ToRank](t)...)
}

func TestLargestResultFits(t *testing.T) {
	returned := &control.Returned{Result: string(make([]byte, control.MaxResultBytes)), HasResult: true}
	for rank := range control.MaxRanks {
		returned.Lost = append(returned.Lost, rank)
	}
	roundTrip(t, control.FromRank{Returned: returned})
}

// A launcher must be able to read the version of a rank that is newer than itself.
func TestUnknownFieldsAreSkipped(t *testing.T) {
	type hello struct {
		Novelty []string
		Version int
	}
	got, err := decode[control.FromRank](encode(t, struct{ Hello hello }{hello{[]string{"x"}, 99}}))
	if err != nil || got.Hello == nil || got.Hello.Version != 99 {
		t.Errorf("got %+v, %v", got, err)
	}
}

// fuzz requires that any bytes are refused, or give a message that can be relayed
// without change.
func fuzz[T any](f *testing.F) {
	const prefix = 4
	for _, message := range messages[T](f) {
		f.Add(encode(f, message)[prefix:])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decode[T](data)
		var message T
		if wire.Unmarshal(data, &message) != nil {
			return
		}
		once := encode(t, message)
		relayed, err := decode[T](once)
		if err != nil || !bytes.Equal(encode(t, relayed), once) {
			t.Fatalf("%+v was relayed as %+v, %v", message, relayed, err)
		}
	})
}

func FuzzFromRank(f *testing.F) { fuzz[control.FromRank](f) }

func FuzzToRank(f *testing.F) { fuzz[control.ToRank](f) }

// Programs and launchers of earlier releases know these fields by other names.
func TestRenamedFieldsKeepTheirWireNames(t *testing.T) {
	type note struct{ Note string }
	type place struct{ Offset int64 }
	type welcome struct {
		Ports [2]uint16
		Slate place
	}
	service, released := control.Opaque("\x81\xa4Note\xa1x"), struct{ Desk *note }{&note{"x"}}
	for _, pair := range [][2][]byte{
		{encode(t, control.FromRank{Service: service}), encode(t, released)},
		{encode(t, control.ToRank{Service: service}), encode(t, released)},
		{encode(t, control.Welcome{Segment: control.Segment{Offset: 1}}), encode(t, welcome{Slate: place{1}})},
	} {
		if !bytes.Equal(pair[0], pair[1]) {
			t.Errorf("%q was %q", pair[0], pair[1])
		}
	}
}
