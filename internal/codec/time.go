package codec

import (
	"errors"
	"sync"
	"time"

	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/ftrun/ftrun/internal/wire"
)

// A zone is what travels of a time's location.
type zone struct {
	// local says that it was the sender's time.Local.
	local bool
	// name is that of the zone's rules, and empty for a fixed zone.
	name string
	// abbreviation and offsetSeconds are those in force at the time.
	abbreviation  string
	offsetSeconds int
}

// A time is [Unix seconds, nanoseconds, zone], and its zone nil for UTC or
// [local, name, abbreviation, offset]. Its monotonic reading stays behind.
func (e *encoder) time(t time.Time) {
	e.out = wire.AppendLength(e.out, wire.Array, 3)
	e.out = wire.AppendUint(wire.AppendUint(e.out, uint64(t.Unix())), uint64(t.Nanosecond()))
	location := t.Location()
	if location == time.UTC {
		e.out = append(e.out, msgpcode.Nil)
		return
	}
	var local uint64
	if location == time.Local {
		local = 1
	}
	name := location.String()
	abbreviation, offset := t.Zone()
	if start, end := t.ZoneBounds(); name == abbreviation && start.IsZero() && end.IsZero() {
		name = ""
	}
	e.out = wire.AppendUint(wire.AppendLength(e.out, wire.Array, 4), local)
	for _, text := range []string{name, abbreviation} {
		e.out = append(wire.AppendLength(e.out, wire.Str, len(text)), text...)
	}
	e.out = wire.AppendUint(e.out, uint64(offset))
}

func (d *decoder) time() time.Time {
	d.expect(wire.Array, 3)
	seconds, nanoseconds := d.Uint(), d.Uint()
	if nanoseconds >= uint64(time.Second) {
		d.Fail(errors.New("a time has more than a second of nanoseconds"))
	}
	t := time.Unix(int64(seconds), int64(nanoseconds)).UTC()
	if !d.Nil() {
		d.expect(wire.Array, 4)
		z := zone{d.Uint() != 0, string(d.Take(d.Length(wire.Str))), string(d.Take(d.Length(wire.Str))), int(d.Uint())}
		if d.Err == nil {
			t = t.In(z.locate(t))
		}
	}
	return t
}

// locate returns the zone with its rules, if this host has rules that agree with
// the sender's at t, and else with a fixed offset.
func (z zone) locate(t time.Time) *time.Location {
	agrees := func(l *time.Location) bool {
		abbreviation, offset := t.In(l).Zone()
		return abbreviation == z.abbreviation && offset == z.offsetSeconds
	}
	if z.local && agrees(time.Local) {
		return time.Local
	}
	if z.name != "" {
		if l := locationOf(zone{name: z.name}); l != nil && agrees(l) {
			return l
		}
	}
	return locationOf(zone{abbreviation: z.abbreviation, offsetSeconds: z.offsetSeconds})
}

// locations makes one time arrive == each time it is sent, as a map key must.
var locations = struct {
	sync.Mutex
	byZone map[zone]*time.Location
}{byZone: map[zone]*time.Location{}}

// maxLocations is far more than the world has zones.
const maxLocations = 1 << 16

// locationOf returns nil for a name that this host does not know.
func locationOf(z zone) *time.Location {
	locations.Lock()
	defer locations.Unlock()
	l, ok := locations.byZone[z]
	if ok {
		return l
	}
	if z.name == "" {
		l = time.FixedZone(z.abbreviation, z.offsetSeconds)
	} else {
		l, _ = time.LoadLocation(z.name)
	}
	if len(locations.byZone) < maxLocations {
		locations.byZone[z] = l
	}
	return l
}
