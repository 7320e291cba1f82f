package codec_test

import (
	"bytes"
	"encoding/gob"
	"errors"
	"hash/maphash"
	"math"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"net/url"
	"os"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	_ "time/tzdata"
	"unique"

	"github.com/ftrun/ftrun/internal/codec"
)

type (
	stamp  time.Time
	host   netip.Addr
	prefix netip.Prefix
	symbol unique.Handle[string]
)

// send returns what a receiver gets.
func send[T any](t *testing.T, v T) (got T) {
	t.Helper()
	c, data := encode(t, v)
	if _, err := c.Decode(data, &got); err != nil {
		t.Fatal(err)
	}
	return got
}

func zoneNamed(t testing.TB, name string) *time.Location {
	t.Helper()
	l, err := time.LoadLocation(name)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func TestTimesKeepInstantZoneAndRules(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	zones := []*time.Location{
		time.UTC, time.Local, zoneNamed(t, "Europe/Amsterdam"), zoneNamed(t, "Africa/Monrovia"), zoneNamed(t, "Etc/GMT+5"),
		time.FixedZone("CET", 3600), time.FixedZone("", -60), time.FixedZone("", 0),
	}
	for range 2000 {
		zone := time.FixedZone("odd", random.IntN(200000)-100000)
		if i := random.IntN(len(zones) + 2); i < len(zones) {
			zone = zones[i]
		}
		want := time.Unix(random.Int64()>>(20+random.IntN(20))*(random.Int64N(3)-1), random.Int64N(1e9)).In(zone)
		got := send(t, struct {
			plain    time.Time
			named    stamp
			embedded stamped
			held     any
		}{want, stamp(want), stamped{Time: want}, want})
		for _, got := range []time.Time{got.plain, time.Time(got.named), got.embedded.Time, got.held.(time.Time)} {
			if !got.Equal(want) || got.String() != want.String() || got.AddDate(0, 6, 0).String() != want.AddDate(0, 6, 0).String() {
				t.Fatalf("%v in %v arrived as %v in %v", want, zone, got, got.Location())
			}
		}
	}
	now := time.Now()
	if got := time.Time(send(t, stamp(now))); got != now.Round(0) {
		t.Errorf("%v arrived as %v", now, got)
	}
	roundTrip(t, time.Time{})
}

func TestLocalTimeKeepsItsOffsetOnAHostInAnotherZone(t *testing.T) {
	defer func(local *time.Location) { time.Local = local }(time.Local)
	time.Local = zoneNamed(t, "Asia/Tokyo")
	want := time.Unix(1e9, 0)
	c, data := encode(t, want)
	time.Local = zoneNamed(t, "America/Lima")
	var got time.Time
	if _, err := c.Decode(data, &got); err != nil || got.String() != want.String() {
		t.Errorf("%v arrived as %v: %v", want, got, err)
	}
}

func TestLocationsKeepTheirRules(t *testing.T) {
	for _, want := range []*time.Location{time.Local, time.UTC, zoneNamed(t, "Australia/Lord_Howe"), time.FixedZone("x", 7)} {
		got := send(t, want)
		for month := range 24 {
			if at := time.Unix(1e9, 0).AddDate(0, month, 0); at.In(got).String() != at.In(want).String() || got.String() != want.String() {
				t.Errorf("%v in %v is %v", at.In(want), got, at.In(got))
			}
		}
	}
}

// inline has methods that hand out, and point to, its own memory.
type inline struct {
	room [4]byte
	used []byte
}

func (v *inline) MarshalBinary() ([]byte, error) { return v.room[:len(v.used)], nil }

func (v *inline) UnmarshalBinary(data []byte) error {
	v.used = v.room[:copy(v.room[:], data)]
	return nil
}

func TestStandardTypesArriveEqual(t *testing.T) {
	for _, text := range []string{"10.0.0.1", "::ffff:10.0.0.1", "::1", "fe80::1%eth0", ""} {
		address, _ := netip.ParseAddr(text)
		network, port := prefix(netip.PrefixFrom(address, 8)), netip.AddrPortFrom(address, 80)
		if send(t, host(address)) != host(address) || send(t, network) != network || send(t, port) != port {
			t.Errorf("%q changed", text)
		}
	}
	roundTrip(t, url.URL{Scheme: "http", Host: "h", Path: "no slash", User: url.User("u")})
	roundTrip(t, big.NewRat(-1, 3))
	roundTrip(t, big.NewFloat(1.5))
	roundTrip(t, uintptr(7))
	roundTrip(t, struct{ unused unique.Handle[string] }{})
	roundTrip(t, inline{[4]byte{1, 2}, []byte{1, 2}})
	roundTrip(t, map[int]inline{1: {[4]byte{1}, []byte{1}}, 2: {[4]byte{2}, []byte{2}}})

	var guarded struct {
		sync.Mutex
		rw    sync.RWMutex
		count atomic.Int64
	}
	guarded.count.Store(3)
	guarded.Lock()
	guarded.rw.RLock()
	if got := send(t, &guarded); !got.TryLock() || !got.rw.TryLock() || got.count.Load() != 3 {
		t.Errorf("got %+v", got)
	}
}

func TestValuesOfOneProcessAreRefused(t *testing.T) {
	var waiting sync.WaitGroup
	waiting.Add(1)
	for i, err := range []error{
		refusal(unique.Make("a")), refusal([]symbol{symbol(unique.Make("a"))}), refusal(maphash.MakeSeed()), refusal(&waiting),
		refusal(&os.Process{Pid: 1}), refusal(runtime.FuncForPC(reflect.ValueOf(send[int]).Pointer())),
		refusal(os.Stdin), refusal(reflect.ValueOf(1)), refusal(new(sync.Map)), refusal(new(atomic.Pointer[int])),
	} {
		if err == nil || !strings.Contains(err.Error(), "process") && !strings.Contains(err.Error(), "interface") {
			t.Errorf("case %d gave %v", i, err)
		}
	}
}

// folded forgets its case.
type folded string

func (f folded) MarshalBinary() ([]byte, error) { return []byte(f), nil }

func (f *folded) UnmarshalBinary(data []byte) error {
	*f = folded(bytes.ToLower(data))
	return nil
}

func TestMapKeysArriveApartOrAreRefused(t *testing.T) {
	type tagged struct {
		kept    int
		private int `msgpack:"-"`
	}
	now := time.Now()
	for i, err := range []error{
		refusal(map[time.Time]int{now: 1, now.Round(0): 2}),
		refusal(map[any]int{now: 1, now.Round(0): 2}),
		refusal(map[[1]stamp]int{{stamp(now.In(time.FixedZone("a", 1)))}: 1, {stamp(now.In(time.FixedZone("a", 1)))}: 2}),
		refusal(map[tagged]int{{1, 1}: 1, {1, 2}: 2}),
		refusal(map[folded]int{"a": 1, "A": 2}),
		refusal(map[*int]int{new(1): 1}),
		refusal(map[struct{ p [1]*int }]int{{[1]*int{new(1)}}: 1}),
	} {
		if err == nil || !strings.Contains(err.Error(), "key") {
			t.Errorf("case %d gave %v", i, err)
		}
	}
	roundTrip(t, map[*int]int{nil: 1})
	roundTrip(t, map[host]int{host(netip.IPv6Loopback()): 1, {}: 2})
	if got := send(t, map[float64]int{math.NaN(): 1, math.NaN(): 2}); len(got) != 2 {
		t.Errorf("got %v", got)
	}
	for _, key := range []time.Time{now, now.In(time.FixedZone("", 19800)), now.In(zoneNamed(t, "Asia/Tokyo"))} {
		if got := send(t, map[time.Time]int{key: 1, key.UTC(): 2}); got[send(t, key)] != 1 || got[key.UTC()] != 2 {
			t.Errorf("%v is not in %v", key, got)
		}
	}
	c, _ := encode(t, map[string]string{})
	if _, err := c.Decode([]byte("\x82\xa1k\xa1a\xa1k\xa1b"), new(map[string]string)); err == nil {
		t.Error("a repeated key was accepted")
	}
}

func TestTooLargeIsRefusedWithinTheLimitOfMemory(t *testing.T) {
	type node struct {
		data     []byte
		parent   *node
		children []*node
	}
	cyclic := &node{data: make([]byte, 2<<20)}
	cyclic.children = []*node{{parent: cyclic}}
	shared := &node{data: make([]byte, 1000)}
	for range 60 {
		shared = &node{children: []*node{shared, shared}}
	}
	for _, v := range []*node{cyclic, shared} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := refusal(v)
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, codec.ErrTooLarge) || took > codec.MaxBytes*11/10 {
			t.Errorf("got %v after %d bytes", err, took)
		}
	}
	if err := refusal(make([]byte, codec.MaxBytes)); !errors.Is(err, codec.ErrTooLarge) {
		t.Errorf("got %v", err)
	}
	// These lie on either side of the size at which the encoder starts a new piece.
	random := rand.New(rand.NewPCG(1, 2))
	var rows []string
	for i := range 12 {
		rows = append(rows, strings.Repeat(string(rune('a'+i)), 1<<20>>random.IntN(3)+random.IntN(12)-6))
	}
	roundTrip(t, rows)
}

// table has methods whose bytes follow the order of a map.
type table struct {
	cells map[int]int
	reads int
}

func (v table) MarshalBinary() ([]byte, error) {
	var out bytes.Buffer
	err := gob.NewEncoder(&out).Encode(v.cells)
	return out.Bytes(), err
}

func (v *table) UnmarshalBinary(data []byte) error {
	return gob.NewDecoder(bytes.NewReader(data)).Decode(&v.cells)
}
