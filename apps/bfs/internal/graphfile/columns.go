package graphfile

import (
	"bytes"
	"regexp"
)

// none stands for a column that is not there, or not in use.
const none = -1

// columns says which fields of a line hold the edge.
type columns struct {
	from, to, weight int
	// direction is Gephi's column that says "Directed" or "Undirected".
	direction int
	// width is how many fields a row has.
	width int
	// delimiter is zero where each line's own decides. Columns beyond the first two
	// need a fixed one, since the cells before them may be empty or hold blanks.
	delimiter byte
	// indexed says that the first column numbers the rows.
	indexed bool
}

var firstTwo = columns{from: 0, to: 1, weight: none, direction: none}

func (c *columns) leading() bool { return c.from == 0 && c.to == 1 }

func (c *columns) last() int { return max(c.from, c.to, c.weight, c.direction) }

// hasCells reports whether lines are those of a CSV file, in which blanks are data.
func (c *columns) hasCells() bool { return c.delimiter != 0 && c.delimiter != anyBlanks }

// marksAreData reports whether a row can begin with what elsewhere marks a comment.
func (c *columns) marksAreData() bool { return c.hasCells() && min(c.from, c.to) > 0 }

// holdsEdge reports whether there are numbers where the labels should be.
func (c *columns) holdsEdge(fields [][]byte) bool {
	return len(fields) > max(c.from, c.to) && isNumeric(fields[c.from]) && isNumeric(fields[c.to])
}

// isEdge reports whether a line, taken alone, has a label or a ditto mark in both
// columns of the vertices.
func (c *columns) isEdge(line []byte) bool {
	p := parser{head: &head{columns: *c}}
	if _, common := p.parseCommon(line); common {
		return true
	}
	fills := func(cell []byte) bool {
		_, err := integer(cell)
		return err == nil || string(cell) == `"`
	}
	fields := c.cells(nil, line)
	return len(fields) > max(c.from, c.to) && fills(fields[c.from]) && fills(fields[c.to])
}

// joins reports whether quotes on two lines enclose a cell. Those that would join one
// edge to another are ditto marks or inch marks, unless the two make up just one row.
func (c *columns) joins(first, last []byte) bool {
	delimiters := bytes.Count(first, []byte{c.delimiter}) + bytes.Count(last, []byte{c.delimiter})
	return (c.marksAreData() || !isComment(first)) && (!c.isEdge(first) || !c.isEdge(last) || delimiters == c.width-1)
}

// looseQuote matches a line with a ditto mark, or with apostrophes for its only quotes.
var looseQuote = regexp.MustCompile(`(^|[\t,;|]) *" *[\t,;|]|^[^"]*'[^"]*$`)

// cells appends a line's fields to fields. A blank line or a comment has none.
func (c *columns) cells(fields [][]byte, line []byte) [][]byte {
	if !c.hasCells() {
		delimiter := c.delimiter
		if line = content(line); delimiter == 0 {
			delimiter = delimiterOf(line)
		}
		return split(fields, line, delimiter)
	}
	text, marked := commentText(line)
	// A mark before a row's number has switched the row off.
	if marked && (!c.marksAreData() || c.indexed && isNumeric(text)) {
		return fields
	}
	fields = split(fields, trimRow(line), c.delimiter)
	// A row that needs all its delimiters to be as wide as the header quotes none.
	if len(fields) < c.width && bytes.Count(line, []byte{c.delimiter}) == c.width-1 && bytes.ContainsAny(line, quotes) && looseQuote.Match(line) {
		fields = fields[:0]
		for cell := range bytes.SplitSeq(line, []byte{c.delimiter}) {
			if fields = split(fields, cell, c.delimiter); len(bytes.TrimFunc(cell, isBlank)) == 0 {
				fields = append(fields, nil)
			}
		}
	}
	if marked && !c.holdsEdge(fields) {
		return fields[:0]
	}
	// Only from the last cell in use on can a mark begin a comment.
	for i := c.last(); i < len(fields); i++ {
		if cut := cutComment(fields[i]); len(cut) < len(fields[i]) {
			return append(fields[:i], bytes.TrimRightFunc(cut, isBlank))
		}
	}
	return fields
}

// attribute matches the weight among the attributes that NetworkX writes.
var attribute = regexp.MustCompile(`[{,]\s*['"]+weight['"]+:\s*(?:np\.\w+\()?([^,})]*)`)

// weightCell returns the text of a row's weight, which is empty if it has none.
func (c *columns) weightCell(fields [][]byte, line []byte) []byte {
	switch {
	case c.weight >= len(fields):
		return nil
	case !bytes.HasPrefix(fields[c.weight], []byte("{")):
		return fields[c.weight]
	}
	if found := attribute.FindSubmatch(line); found != nil {
		return bytes.TrimSpace(found[1])
	}
	return nil
}
