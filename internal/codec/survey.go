package codec

import (
	"reflect"
	"slices"
	"unsafe"
)

// A survey finds all the links of a value, and then the regions in which they overlap.
// Its walk is a loop over the links, so a long list needs no deep stack.
type survey struct {
	links linkSet
	// followed counts the links whose elements have been searched for more.
	followed int
	// shown counts the links that the value shows. Those after them lie in spare capacity.
	shown int
	// greedy has the walk search all the capacity of each slice.
	greedy bool

	batch   batch
	numbers map[reflect.Type]int
	regions []region
	// anyPlaced says that some link is not alone.
	anyPlaced bool
	// sawSpare says that some slice has spare capacity.
	sawSpare       bool
	spans, scratch []span
	err            error
}

// begin finds the links that the value at root shows. The first is root itself.
func (s *survey) begin(p *plan, root unsafe.Pointer) {
	if len(s.links.list) > 0 || s.links.slots == nil {
		s.links.reset()
	}
	s.followed, s.greedy, s.sawSpare, s.err = 0, false, false, nil
	s.links.add(pointerLink(p, root))
	s.follow()
	s.shown = len(s.links.list)
}

// release lets go of the value's memory.
func (s *survey) release() {
	s.links.reset()
	clear(s.regions)
}

// run surveys the value at root. With clip, no slice keeps capacity that none shows.
func (s *survey) run(p *plan, root unsafe.Pointer, clip bool) error {
	// Spare capacity that is kept may hold further links, which need another round.
	// Going greedy bounds the rounds for a chain that runs through such capacity.
	const carefulRounds = 8
	s.begin(p, root)
	for round := 1; ; round++ {
		s.findRegions(clip)
		if s.err != nil || s.followed == len(s.links.list) {
			return s.err
		}
		s.greedy = round >= carefulRounds
		s.follow()
	}
}

func (s *survey) follow() {
	for ; s.followed < len(s.links.list); s.followed++ {
		switch l := s.links.list[s.followed].link; {
		case l.plan.isMap:
			s.searchMap(l)
		case l.plan.refers:
			s.searchRun(l.plan, l.at, l.length)
		}
	}
}

func (s *survey) searchRun(p *plan, first unsafe.Pointer, length int) {
	for i := range uintptr(length) {
		s.search(p, unsafe.Add(first, i*p.size))
	}
}

// A map's keys hold no link, since such keys are refused.
func (s *survey) searchMap(l link) {
	if element := l.plan.value; element.refers {
		value := reflect.New(element.t)
		for entry := mapAt(l.plan, l.at).MapRange(); entry.Next(); {
			value.Elem().SetIterValue(entry)
			s.search(element, value.UnsafePointer())
		}
	}
}

// search notes the links that lie in one value, of a type that refers.
func (s *survey) search(p *plan, at unsafe.Pointer) {
	switch p.kind {
	case reflect.Struct:
		for _, field := range p.fields {
			if field.plan.refers {
				s.search(field.plan, unsafe.Add(at, field.offset))
			}
		}
	case reflect.Array:
		s.searchRun(p.element, at, p.t.Len())
	case reflect.Interface:
		s.searchInterface(reflect.ValueOf(*(*any)(at)))
	default:
		s.note(linkAt(p, at))
	}
}

func (s *survey) searchInterface(v reflect.Value) {
	if v.Kind() != reflect.Slice && v.Kind() != reflect.Map {
		return
	}
	switch i := slices.Index(dynamic().types, v.Type()); {
	case i < 0: // the encoder refuses it
	case v.Kind() == reflect.Map:
		s.note(pointerLink(dynamic().plans[i].element, v.UnsafePointer()))
	default:
		s.note(link{v.UnsafePointer(), dynamic().plans[i].element, v.Len(), v.Cap()})
	}
}

func (s *survey) note(l link) {
	if l.isEmpty() {
		return
	}
	if known := s.links.add(l); known != nil {
		known.repeated = true
	}
	if l.capacity > l.length {
		if s.sawSpare = true; s.greedy {
			s.reveal(l.plan, unsafe.Add(l.at, uintptr(l.length)*l.plan.size), l.capacity-l.length)
		}
	}
}

// reveal has the walk search elements that will be saved though no link shows them.
func (s *survey) reveal(p *plan, first unsafe.Pointer, length int) {
	if p.refers {
		s.links.add(link{first, p, length, length})
	}
}

// refers reports whether links that travel lie in a value of type t.
func refers(t reflect.Type) bool {
	if how := treatmentOf(t); how != byKind {
		return how == asRef
	}
	switch t.Kind() {
	case reflect.Struct:
		for f := range t.Fields() {
			if !skipped(f) && refers(f.Type) {
				return true
			}
		}
		return false
	case reflect.Array:
		return t.Len() > 0 && refers(t.Elem())
	default:
		return t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice || t.Kind() == reflect.Map || t.Kind() == reflect.Interface
	}
}
