package main

import (
	"fmt"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const (
	byteOrderMark = "\ufeff"
	// endOfFile is the Ctrl-Z with which some Windows tools end a file.
	endOfFile = "\x1a"
)

// parseCommands returns the commands of a file, and the line of each. Bytes that are
// not UTF-8 pass through, since they may be the name of a file.
func parseCommands(data []byte) (commands []string, lines []int, err error) {
	text := string(data)
	if strings.HasPrefix(text, "\xff\xfe") || strings.HasPrefix(text, "\xfe\xff") {
		if text, _, err = transform.String(unicode.BOMOverride(encoding.Nop.NewDecoder()), text); err != nil {
			return nil, nil, err
		}
	}
	if !strings.Contains(strings.TrimSuffix(text, "\n"), "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	number := 0
	for line := range strings.Lines(strings.TrimSuffix(text, endOfFile)) {
		number++
		// Files that were joined have a mark at the start of each.
		command := trimCommand(strings.TrimLeft(line, byteOrderMark))
		switch {
		case strings.Contains(command, "\x00"):
			return nil, nil, fmt.Errorf("line %d holds a zero byte, so this is not a text file; save it as UTF-8", number)
		case strings.TrimSpace(command) == "" || command[0] == '#':
		case escapesNext(command):
			return nil, nil, fmt.Errorf("line %d ends in a backslash, but a command cannot go on in the next line; join them", number)
		default:
			commands, lines = append(commands, command), append(lines, number)
		}
	}
	return commands, lines, nil
}

// trimCommand removes the blanks that mean nothing to the shell, and the line's end.
func trimCommand(line string) string {
	line = strings.TrimLeft(strings.TrimRight(line, "\r\n"), " \t")
	trimmed := strings.TrimRight(line, " \t")
	if escapesNext(trimmed) && len(trimmed) < len(line) {
		return line[:len(trimmed)+1]
	}
	return trimmed
}

func escapesNext(text string) bool { return (len(text)-len(strings.TrimRight(text, `\`)))%2 == 1 }
