package hosts

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxFileBytes = 16 << 20

var (
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	// Joined files have a byte-order mark in the middle, and DOS ones end in Ctrl-Z.
	invisible    = strings.NewReplacer("\ufeff", "", "\u200b", "", "\x1a", "")
	spacedEquals = regexp.MustCompile(`\s*=\s*`)
	spacedComma  = regexp.MustCompile(`\s*,\s*`)
)

func readFile(path string) ([]Host, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the hostfile: %w", err)
	}
	defer func() { _ = file.Close() }()
	return parseLines(path, file, (*list).addLine)
}

// pickFromFile keeps the file's slots for a host that is picked without a count.
func pickFromFile(picks, path string) ([]Host, error) {
	known, err := readFile(path)
	if err != nil {
		return nil, err
	}
	byName := map[string]Host{}
	for _, h := range known {
		byName[strings.ToLower(h.Name)] = h
	}
	var l list
	if err := l.addItems(picks); err != nil {
		return nil, fmt.Errorf("-H: %w", err)
	}
	for i, pick := range l.hosts {
		h, ok := byName[strings.ToLower(pick.Name)]
		if !ok {
			return nil, fmt.Errorf("-H names %s, which is not in hostfile %s", pick.Name, path)
		}
		if l.counted[i] {
			h.Slots = pick.Slots
		}
		h.User = cmp.Or(pick.User, h.User)
		l.hosts[i] = h
	}
	return l.hosts, nil
}

func parseLines(path string, r io.Reader, addLine func(*list, string) error) ([]Host, error) {
	decoded := transform.NewReader(r, unicode.BOMOverride(transform.Nop))
	data, err := io.ReadAll(io.LimitReader(decoded, maxFileBytes+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the hostfile: %w", err)
	}
	if len(data) > maxFileBytes {
		return nil, fmt.Errorf("hostfile %s is larger than %d MiB", path, maxFileBytes>>20)
	}
	var l list
	number := 0
	for line := range strings.Lines(lineEnds.Replace(invisible.Replace(string(data)))) {
		number++
		if err := addLine(&l, line); err != nil {
			return nil, fmt.Errorf("hostfile %s, line %d: %w", path, number, err)
		}
	}
	if len(l.hosts) == 0 {
		return nil, fmt.Errorf("hostfile %s names no host", path)
	}
	return l.hosts, nil
}

func (l *list) addLine(line string) error {
	if strings.ContainsRune(line, 0) {
		return errors.New("it holds a zero byte; save the file as UTF-8 text")
	}
	line, _, _ = strings.Cut(line, "#")
	fields := strings.Fields(spacedComma.ReplaceAllString(spacedEquals.ReplaceAllString(line, "="), ","))
	if len(fields) == 0 {
		return nil
	}
	items := splitItems(fields[0])
	if len(items) == 0 && len(fields) > 1 {
		return fmt.Errorf("no host comes before %s", quote(fields[1]))
	}
	return l.addEach(items, fields[1:])
}

func (e *entry) setOption(option string) (err error) {
	key, value, hasValue := strings.Cut(option, "=")
	if !hasValue {
		if numeric.MatchString(option) {
			return e.setSlots(option)
		}
		return fmt.Errorf("unexpected %s: a line is one host, then options such as slots=4", quote(option))
	}
	switch strings.ReplaceAll(strings.ToLower(key), "-", "_") {
	case "slots", "cpu", "count":
		return e.setSlots(value)
	case "max_slots", "slots_max":
		if e.maxSlots, err = parseCount(value); err == nil && e.maxSlots == 0 {
			return errors.New("max_slots must be at least 1; leave a host out with slots=0")
		}
		return err
	case "user", "username", "user_name":
		return e.setUser(value)
	case "port":
		return fmt.Errorf("%s is not supported: set the port in ssh's configuration, or with --ssh", quote(option))
	case "ifhn":
		return fmt.Errorf("%s is not supported: choose the network with --net", quote(option))
	}
	return fmt.Errorf("unknown option %s: the options are slots, max_slots and user", quote(option))
}
