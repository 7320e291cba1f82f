package rank

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/engine"
	"github.com/ftrun/ftrun/internal/wire"
)

// A payload is the codec of one type. The engine's lock guards those that payloadOf returns.
type payload[T any] struct {
	*codec.Codec[T]
	engine.PayloadType
}

func newPayload[T any]() (*payload[T], error) {
	c, err := codec.New[T]()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrType, err)
	}
	return &payload[T]{c, engine.NewPayloadType(c.Name, c.Fingerprint)}, nil
}

func payloadOf[T any](known *engine.Codecs) (*payload[T], error) {
	if p, ok := known.Latest.(*payload[T]); ok {
		return p, nil
	}
	t := reflect.TypeFor[T]()
	p, ok := known.ByType[t].(*payload[T])
	if !ok {
		var err error
		if p, err = newPayload[T](); err != nil {
			return nil, err
		}
		if known.ByType == nil {
			known.ByType = map[reflect.Type]any{}
		}
		known.ByType[t] = p
	}
	known.Latest = p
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
