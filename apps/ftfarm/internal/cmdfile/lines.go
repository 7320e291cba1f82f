package cmdfile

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

// decode lets bytes that are not UTF-8 pass through, since they may be the name of a file.
func decode(data []byte) (text string, err error) {
	text = string(data)
	if strings.HasPrefix(text, "\xff\xfe") || strings.HasPrefix(text, "\xfe\xff") {
		text, _, err = transform.String(unicode.BOMOverride(encoding.Nop.NewDecoder()), text)
	}
	return strings.TrimSuffix(text, endOfFile), err
}

// splitLines returns the lines without their ends.
func splitLines(text string) (lines []string, err error) {
	for line := range strings.Lines(text) {
		if strings.Contains(line, "\x00") {
			return nil, fmt.Errorf("line %d holds a zero byte, so this is not a text file; save it as UTF-8", len(lines)+1)
		}
		// Files that were joined have a mark at the start of each.
		lines = append(lines, strings.Trim(strings.TrimLeft(line, byteOrderMark), "\r\n"))
	}
	return lines, nil
}

// trimCommand removes the blanks that mean nothing to the shell.
func trimCommand(line string) string {
	line = strings.TrimLeft(line, " \t")
	trimmed := strings.TrimRight(line, " \t")
	if escapesNext(trimmed) && len(trimmed) < len(line) {
		return line[:len(trimmed)+1]
	}
	return trimmed
}

func escapesNext(text string) bool { return (len(text)-len(strings.TrimRight(text, `\`)))%2 == 1 }
