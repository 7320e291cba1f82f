package programs

import (
	"context"
	"strconv"

	"github.com/ftrun/ftrun/rank"
)

// A form is a type of payload, with the calls that depend on it. To the oracle every
// value is a slice of words.
type form interface {
	// fit returns the length that a value of this type has in place of the one wanted.
	fit(length int) int
	send(w *rank.World, to, tag int, words []uint64) error
	receive(ctx context.Context, p *player, a action, asked rank.Envelope) (words []uint64, shown rank.Envelope, err error)
	collective(p *player, c call) error
	phase(p *player, c call) error
}

// A shape is the form of a type. Except for a flat one, a value shares the memory of
// its words.
type shape[T any] struct {
	wrap   func([]uint64) T
	unwrap func(T) []uint64
	flat   bool
}

type pair struct{ first, second uint64 }

type box struct {
	label string
	words *[]uint64
}

const (
	flatForm = iota
	runForm
	boxedForm
)

var forms = [...]form{
	flatForm: shape[pair]{
		wrap:   func(words []uint64) pair { return pair{words[0], words[1]} },
		unwrap: func(v pair) []uint64 { return []uint64{v.first, v.second} },
		flat:   true,
	},
	runForm: shape[[]uint64]{
		wrap:   func(words []uint64) []uint64 { return words },
		unwrap: func(v []uint64) []uint64 { return v },
	},
	boxedForm: shape[box]{
		wrap: func(words []uint64) box { return box{strconv.Itoa(len(words)), &words} },
		unwrap: func(v box) []uint64 {
			if v.words == nil || v.label != strconv.Itoa(len(*v.words)) {
				return nil
			}
			return *v.words
		},
	},
}

func formOf(tag int) form { return forms[tag%len(forms)] }

func (s shape[T]) fit(length int) int {
	if s.flat {
		return 2
	}
	return length
}

func (s shape[T]) send(w *rank.World, to, tag int, words []uint64) error {
	return rank.Send(w, to, tag, s.wrap(words))
}
