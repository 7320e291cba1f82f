package engine

import (
	"fmt"
	"hash/fnv"
	"reflect"

	"github.com/ftrun/ftrun/internal/mesh"
)

// Codecs is where package rank keeps its codec for each of the program's types.
type Codecs struct {
	ByType map[reflect.Type]any
	// Latest saves a series of messages of one type the look-up.
	Latest any
}

// A PayloadType is what the engine knows of one of the program's types.
type PayloadType struct {
	name        string
	fingerprint uint64
	// signature goes into the name of a call, which all ranks must match.
	signature string
	// Label is that of the last tagged message of this type.
	Label mesh.Label
	// named says which of the launcher's ranks have been told the type's name.
	named map[int]bool
	// These describe the last collective or phase on this type, which is often the next too.
	method, callName string
	root             int
	callHash         uint64
}

// NewPayloadType takes the name and fingerprint of a codec.
func NewPayloadType(name string, fingerprint uint64) PayloadType {
	return PayloadType{name: name, fingerprint: fingerprint, signature: fmt.Sprintf("%s%x", fingerprintMark, fingerprint), named: map[int]bool{}}
}

// Matches reports whether a frame holds messages of this type.
func (t *PayloadType) Matches(f *mesh.Frame) bool { return f.Type == t.fingerprint }

// nameCall returns what all ranks must match in a call. It takes Everyone for the
// root of a call that has none.
func (t *PayloadType) nameCall(method string, root int) (name string, hash uint64) {
	if t.method != method || t.root != root {
		name = method + "[" + t.name + "]"
		if root != Everyone {
			name = fmt.Sprintf("%s(root %d)", name, root)
		}
		name += t.signature
		hasher := fnv.New64a()
		hasher.Write([]byte(name))
		t.method, t.root, t.callName, t.callHash = method, root, name, hasher.Sum64()
	}
	return t.callName, t.callHash
}
