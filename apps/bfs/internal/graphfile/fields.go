package graphfile

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

const (
	// anyBlanks is the delimiter that stands for any run of white space.
	anyBlanks   = ' '
	punctuation = ",;|"
	quotes      = `"'`
)

// isBlank includes what editors leave unseen: a byte-order mark, a zero-width
// space and the end-of-file mark of DOS.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
}

func isPunctuation(c byte) bool { return strings.IndexByte(punctuation, c) >= 0 }

func isEmpty(field []byte) bool { return len(field) == 0 }

func isDigit(c byte) bool { return c-'0' <= 9 }

// errorCell matches a spreadsheet's failed formula, which is not a comment.
var errorCell = regexp.MustCompile(`^#(N/A|[A-Z/0]{3,7}[!?])("|\t|,|;|$)`)

// commentText returns what follows a comment's mark, also where a spreadsheet has
// quoted the comment.
func commentText(line []byte) (text []byte, isComment bool) {
	start := bytes.TrimPrefix(bytes.TrimLeftFunc(line, isBlank), []byte(`"`))
	if len(start) > 0 && (start[0] == '%' || start[0] == '#' && !errorCell.Match(start)) || bytes.HasPrefix(start, []byte("//")) {
		return bytes.TrimLeftFunc(bytes.TrimLeft(start, "#%/"), isBlank), true
	}
	return nil, false
}

func isComment(line []byte) bool {
	_, is := commentText(line)
	return is
}

// content returns a line without its trailing comment and empty cells. It is
// empty for a blank line or a comment.
func content(line []byte) []byte {
	if isComment(line) {
		return nil
	}
	return trimRow(cutComment(line))
}

func cutComment(line []byte) []byte {
	for i := 0; i < len(line); i++ {
		switch c := line[i]; {
		case c == '"':
			i += max(quotedBytes(line[i:])-1, 0)
		case (c == '#' || c == '%') && i > 0 && (line[i-1] == ' ' || line[i-1] == '\t') && !errorCell.Match(line[i:]):
			return line[:i]
		}
	}
	return line
}

// trimRow removes a byte-order mark, and the empty cells at the end.
func trimRow(line []byte) []byte {
	line = bytes.TrimPrefix(line, []byte("\ufeff"))
	isPadding := func(r rune) bool { return isBlank(r) || strings.ContainsRune(punctuation, r) }
	for {
		line = bytes.TrimRightFunc(line, isPadding)
		shorter, ok := bytes.CutSuffix(line, []byte(`""`))
		if !ok {
			return line
		}
		line = shorter
	}
}

// quotedBytes measures the quoted text with which s begins, if it does. A doubled
// quote stands for itself and does not close the text.
func quotedBytes(s []byte) (n int) {
	for n < len(s) && s[n] == s[0] && strings.IndexByte(quotes, s[0]) >= 0 {
		length := bytes.IndexByte(s[n+1:], s[0])
		if length < 0 {
			break
		}
		n += length + 2
	}
	return n
}

// delimiterOf returns what follows a line's first field. Only that separates its
// other fields, so "7<tab>1,024" is an error and not an edge from 7 to 1.
func delimiterOf(line []byte) byte {
	line = bytes.TrimLeftFunc(line, isBlank)
	line = line[quotedBytes(line):]
	end := bytes.IndexFunc(line, func(r rune) bool { return isBlank(r) || strings.ContainsRune(punctuation, r) })
	if end >= 0 {
		if rest := bytes.TrimLeftFunc(line[end:], isBlank); len(rest) > 0 && isPunctuation(rest[0]) {
			return rest[0]
		}
	}
	return anyBlanks
}

// split appends a line's fields to fields, without their quotes and padding.
func split(fields [][]byte, line []byte, delimiter byte) [][]byte {
	isDelimiter := isBlank
	isPadding := isBlank
	if delimiter != anyBlanks {
		isDelimiter = func(r rune) bool { return r == rune(delimiter) }
		isPadding = func(r rune) bool { return r != rune(delimiter) && isBlank(r) }
	}
	for {
		if line = bytes.TrimLeftFunc(line, isPadding); len(line) == 0 {
			return fields
		}
		end := quotedBytes(line)
		quoted := end
		if more := bytes.IndexFunc(line[end:], isDelimiter); more >= 0 {
			end += more
		} else {
			end = len(line)
		}
		field := bytes.TrimRightFunc(line[:end], isBlank)
		if quoted > 0 && quoted == len(field) {
			field = bytes.TrimFunc(field[1:quoted-1], isBlank)
		}
		fields = append(fields, field)
		if line = line[end:]; delimiter != anyBlanks && len(line) > 0 {
			line = line[1:]
		}
	}
}

// quote shows a piece of the file in a message.
func quote(text []byte) string {
	const most = 60
	if len(text) > most {
		return strconv.Quote(string(text[:most])) + "..."
	}
	return strconv.Quote(string(text))
}
