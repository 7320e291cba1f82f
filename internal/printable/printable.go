// Package printable makes a name or a command safe to show on a terminal, which would
// otherwise obey the control characters in it.
package printable

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line writes each control character, and each byte that is not UTF-8, as an escape
// such as \x1b. That includes the marks that reverse the direction of text.
func Line(text string) string { return escape(text, "") }

// Text is [Line] for a message that is laid out with newlines and tabs.
func Text(text string) string { return escape(text, "\n\t") }

// JSON escapes the control characters that JSON allows in a string, which keeps its value.
func JSON(line []byte) []byte {
	isRaw := func(c rune) bool { return c >= ' ' && unicode.IsControl(c) }
	if !bytes.ContainsFunc(line, isRaw) {
		return line
	}
	var escaped []byte
	for _, c := range string(line) {
		if isRaw(c) {
			escaped = fmt.Appendf(escaped, `\u%04x`, c)
		} else {
			escaped = utf8.AppendRune(escaped, c)
		}
	}
	return escaped
}

func escape(text, kept string) string {
	var out strings.Builder
	for text != "" {
		c, size := utf8.DecodeRuneInString(text)
		part, invalid := text[:size], c == utf8.RuneError && size == 1
		if invalid || unicode.In(c, unicode.Cc, unicode.Bidi_Control) && !strings.ContainsRune(kept, c) {
			part = strings.Trim(strconv.QuoteToASCII(part), `"`)
		}
		out.WriteString(part)
		text = text[size:]
	}
	return out.String()
}
