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
	// named says which ranks have been told the type's name.
	named map[int]bool
	// call is the last collective on this type.
	call callIdentity
}

// NewPayloadType takes the name and fingerprint of a codec.
func NewPayloadType(name string, fingerprint uint64) PayloadType {
	return PayloadType{name: name, fingerprint: fingerprint, signature: fmt.Sprintf("%s%x", fingerprintMark, fingerprint), named: map[int]bool{}}
}

// A callIdentity is what all ranks must match in a collective.
type callIdentity struct {
	method string
	root   int
	full   string
	hash   uint64
}

// nameCall takes Everyone for the root of a call that has none.
func (t *PayloadType) nameCall(method string, root int) callIdentity {
	if t.call.method != method || t.call.root != root {
		full := method + "[" + t.name + "]"
		if root != Everyone {
			full = fmt.Sprintf("%s(root %d)", full, root)
		}
		full += t.signature
		hash := fnv.New64a()
		hash.Write([]byte(full))
		t.call = callIdentity{method, root, full, hash.Sum64()}
	}
	return t.call
}
