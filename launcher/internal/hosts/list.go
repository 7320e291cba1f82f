package hosts

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

const (
	// maxMentions bounds the work that a short pattern or a long file can cause.
	maxMentions = 1 << 18
	maxSlots    = 1 << 20
	// maxNameSize is the longest name that DNS allows.
	maxNameSize = 253
)

var (
	validName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]*$`)
	validUser = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.@-]*$`)
	validZone = regexp.MustCompile(`^[A-Za-z0-9_.-]*$`)
	// numeric names are mistyped addresses or stray counts, which a resolver
	// would read as some other address.
	numeric = regexp.MustCompile(`^[0-9.]+$`)

	errTooMany = fmt.Errorf("more than %d hosts", maxMentions)
)

// An entry is "[user@]pattern[:slots]" and whatever options followed it.
type entry struct {
	user, pattern   string
	slots, maxSlots int
	hasSlots        bool
}

// A list gathers hosts in order of first mention. Repeats add up.
type list struct {
	hosts []Host
	// counted says which hosts had a count, or were repeated.
	counted  []bool
	index    map[string]int
	mentions int
}

func parseList(text string) ([]Host, error) {
	var l list
	if err := l.addItems(text); err != nil {
		return nil, err
	}
	return l.hosts, nil
}

func (l *list) addItems(text string) error {
	items := splitItems(text)
	if len(items) == 0 {
		return errors.New("no host is named")
	}
	return l.addEach(items, nil)
}

// addEach adds items that share the options of a hostfile's line, if any.
func (l *list) addEach(items, options []string) error {
	for _, item := range items {
		e, err := parseEntry(item)
		if err != nil {
			return err
		}
		for _, option := range options {
			if err := e.setOption(option); err != nil {
				return err
			}
		}
		if e.maxSlots > 0 && !e.hasSlots {
			e.slots = e.maxSlots
		}
		if err := l.add(e); err != nil {
			return err
		}
	}
	return nil
}

// splitItems splits at the commas outside brackets, and drops empty items.
func splitItems(text string) []string {
	var items []string
	start, inBrackets := 0, false
	for i, c := range []byte(text + ",") {
		inBrackets = c == '[' || inBrackets && c != ']'
		if c == ',' && !inBrackets || i == len(text) {
			if item := strings.TrimSpace(text[start:i]); item != "" {
				items = append(items, item)
			}
			start = i + 1
		}
	}
	return items
}

func parseEntry(text string) (entry, error) {
	e := entry{pattern: text, slots: 1}
	if at := strings.LastIndexByte(text, '@'); at >= 0 {
		e.pattern = text[at+1:]
		if err := e.setUser(text[:at]); err != nil {
			return e, err
		}
	}
	// The last group of a bare IPv6 address is never a slot count.
	if isAddress(e.pattern) {
		return e, nil
	}
	if colon := strings.LastIndexByte(e.pattern, ':'); colon > strings.LastIndexByte(e.pattern, ']') {
		if err := e.setSlots(e.pattern[colon+1:]); err != nil {
			return e, fmt.Errorf("%s: %w", quote(text), err)
		}
		e.pattern = e.pattern[:colon]
	}
	if inner, ok := strings.CutPrefix(e.pattern, "["); ok {
		if inner, ok = strings.CutSuffix(inner, "]"); ok && isAddress(inner) {
			e.pattern = inner
		}
	}
	return e, nil
}

func (e *entry) setUser(user string) error {
	if len(user) > maxNameSize || !validUser.MatchString(user) {
		return fmt.Errorf("%s is not a user name", quote(user))
	}
	e.user = user
	return nil
}

func (e *entry) setSlots(text string) (err error) {
	if e.hasSlots {
		return errors.New("the slots are given twice")
	}
	e.slots, err = parseCount(text)
	e.hasSlots = true
	return err
}

func parseCount(text string) (int, error) {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil || n > maxSlots {
		return 0, fmt.Errorf("the count %s is not a whole number from 0 to %d", quote(text), maxSlots)
	}
	return int(n), nil
}

func (l *list) add(e entry) error {
	names, err := expand(e.pattern, maxMentions-l.mentions)
	if err != nil {
		return err
	}
	l.mentions += len(names)
	if l.index == nil {
		l.index = map[string]int{}
	}
	for _, name := range names {
		if !isAddress(name) && (!validName.MatchString(name) || numeric.MatchString(name)) {
			return fmt.Errorf("%s is not a host name or an IP address", quote(name))
		}
		key := e.user + "@" + strings.ToLower(name)
		i, seen := l.index[key]
		if !seen {
			i, l.index[key] = len(l.hosts), len(l.hosts)
			l.hosts = append(l.hosts, Host{Name: name, User: e.user})
			l.counted = append(l.counted, false)
		}
		l.counted[i] = seen || e.hasSlots
		h := &l.hosts[i]
		h.Slots += e.slots
		h.MaxSlots += e.maxSlots
		if h.MaxSlots > 0 && h.Slots > h.MaxSlots {
			return fmt.Errorf("%s has %d slots, but max_slots is %d", name, h.Slots, h.MaxSlots)
		}
	}
	return nil
}

func isAddress(text string) bool {
	address, err := netip.ParseAddr(text)
	return err == nil && validZone.MatchString(address.Zone())
}

// quote keeps a message short and printable, whatever the file held.
func quote(text string) string {
	const most = 80
	if len(text) > most {
		return strconv.Quote(text[:most]) + "..."
	}
	return strconv.Quote(text)
}
