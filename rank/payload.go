package rank

import (
	"errors"
	"fmt"
	"hash/fnv"
	"reflect"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/mesh"
	"github.com/ftrun/ftrun/internal/wire"
)

// payloads holds what the rank knows of the program's types.
type payloads struct {
	// Collectives have codecs of their own, since they wait with an encoding in hand
	// while other goroutines may send.
	messages, collectives codecs
	// names holds the types that other ranks have sent, by fingerprint.
	names map[uint64]string
}

func (p *payloads) learnName(fingerprint uint64, name string) {
	if p.names == nil {
		p.names = map[uint64]string{}
	}
	p.names[fingerprint] = name
}

// codecs holds a *payload[T] for each type T that it was asked for.
type codecs struct {
	byType map[reflect.Type]any
	// latest spares a run of messages of one type the map.
	latest any
}

// A payload is the codec of one type. The world's lock guards its use.
type payload[T any] struct {
	*codec.Codec[T]
	// signature goes into the name of a call, which all ranks must match.
	signature string
	// label is that of the last tagged message of this type.
	label mesh.Label
	// named says which ranks have been told the type's name.
	named map[int]bool
	// call is the last collective on this type.
	call callIdentity
}

// A callIdentity is what all ranks must match in a collective.
type callIdentity struct {
	method string
	root   int
	full   string
	hash   uint64
}

// nameCall takes everyone for the root of a call that has none.
func (p *payload[T]) nameCall(method string, root int) callIdentity {
	if p.call.method != method || p.call.root != root {
		full := method + "[" + p.Name + "]"
		if root != everyone {
			full = fmt.Sprintf("%s(root %d)", full, root)
		}
		full += p.signature
		hash := fnv.New64a()
		hash.Write([]byte(full))
		p.call = callIdentity{method, root, full, hash.Sum64()}
	}
	return p.call
}

func payloadOf[T any](known *codecs) (*payload[T], error) {
	if p, ok := known.latest.(*payload[T]); ok {
		return p, nil
	}
	t := reflect.TypeFor[T]()
	p, ok := known.byType[t].(*payload[T])
	if !ok {
		c, err := codec.New[T]()
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrType, err)
		}
		p = &payload[T]{Codec: c, signature: fmt.Sprintf("%s%x", fingerprintMark, c.Fingerprint), named: map[int]bool{}}
		if known.byType == nil {
			known.byType = map[reflect.Type]any{}
		}
		known.byType[t] = p
	}
	known.latest = p
	return p, nil
}

func (p *payload[T]) encode(v T) (head, tail []byte, err error) {
	head, tail, err = p.Encode(v)
	return head, tail, p.refusal(err)
}

// refusal says in the package's terms why a value could not be encoded, if so.
func (p *payload[T]) refusal(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, wire.ErrTooDeep):
		return fmt.Errorf("%w: a %s: %w, or contains itself", ErrTooLarge, p.Name, err)
	case errors.Is(err, codec.ErrTooLarge):
		return fmt.Errorf("%w: a %s: %w", ErrTooLarge, p.Name, err)
	default:
		return fmt.Errorf("%w: a %s: %w", ErrType, p.Name, err)
	}
}

func (p *payload[T]) undecodable(from int, cause error) error {
	return fmt.Errorf("%w: cannot decode a %s from rank %d: %w", ErrType, p.Name, from, cause)
}
