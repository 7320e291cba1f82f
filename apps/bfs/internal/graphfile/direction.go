package graphfile

import (
	"bytes"
	"regexp"
)

var (
	// directionWord captures the three things that each reverse the word "directed".
	directionWord = regexp.MustCompile(`((?:\bno[nt]|n't)\W*(?:an?\s+)?)?(?:(un-?directed|bi-?directional)|directed)(\W+false\b|\W*=\W*(?:no|0)\b|\W+(?:no|0)\W*(?:[,;]|$))?`)
	// statement matches a line whose whole point is the direction.
	statement = regexp.MustCompile(`^\W*(?:(?:the|this|an?|is|are|graph|network|edges|type)[\W_]*)*(un)?directed(?:(?:\W+true|\W+yes|\W+1)?\W*$|\W+(?:\w*weighted\W+|signed\W+|node\W+|multi\W*)?(?:graph|network)\b)`)
	// qualifier matches what may make the word "undirected" untrue of the file.
	qualifier = regexp.MustCompile(`\b(directed|twice|some|version|original\w*|convert\w*|was|were|if|or)\b|((\b(not|no|never|cannot)|n't)\b[^,;.:]*|\b(from|make|get)\W+(\w+\W+)?)undirected`)
)

// readDirection takes what a comment or a heading says of the direction.
func (h *head) readDirection(r row, isComment bool) {
	text := directionWord.ReplaceAllFunc(bytes.ToLower(r.text), func(phrase []byte) []byte {
		if parts := directionWord.FindSubmatch(phrase); (parts[1] != nil) != (parts[2] != nil) != (parts[3] != nil) {
			return []byte("undirected ")
		}
		return []byte("directed ")
	})
	switch stated := statement.FindSubmatch(text); {
	case h.directionGiven:
	case stated != nil && isComment:
		h.directionGiven, h.undirected = true, stated[1] != nil
	case h.hintsUndirected == 0 && bytes.Contains(text, []byte("undirected")):
		h.hintsUndirected, h.hintHolds = r.line, stated != nil || isComment && !qualifier.Match(text)
	}
}

// settleDirection reads Gephi's column, or else goes by a hint and says so.
func (f *File) settleDirection() {
	switch {
	case f.Directed || f.Undirected || f.format != Edges && f.format != Adjacency:
	case f.columns.direction != none && f.readDirections(), f.hintsUndirected == 0, f.directionGiven:
	case f.hintHolds:
		f.undirected = true
		f.notef(f.hintsUndirected, "speaks of an undirected graph, so each edge was followed both ways; pass --undirected or --directed")
	default:
		f.notef(f.hintsUndirected, "speaks of an undirected graph, but each edge was followed one way; pass --undirected or --directed")
	}
}

// readDirections reports whether the column "type" holds directions, and not kinds
// of relation. Unless all rows are undirected, each then speaks for itself.
func (f *File) readDirections() (given bool) {
	var fields [][]byte
	rows, bothWays := 0, 0
	f.scan(f.bodyOffset, func(line []byte) bool {
		if fields = f.columns.cells(fields[:0], line); len(fields) > 0 {
			both, known := f.columns.directionOf(fields)
			if rows, given = rows+1, given || known; both {
				bothWays++
			}
		}
		return bothWays == rows || bothWays == 0 && rows < sampleRows
	})
	f.undirected, f.mixed, f.undirectedRows = rows > 0 && bothWays == rows, given && bothWays < rows, bothWays > 0
	return given
}

// directionOf reads a row's direction, and reports whether it gives one.
func (c *columns) directionOf(fields [][]byte) (bothWays, given bool) {
	if c.direction == none || c.direction >= len(fields) {
		return false, false
	}
	is := func(word string) bool { return bytes.EqualFold(fields[c.direction], []byte(word)) }
	bothWays = is("undirected") || is("mutual")
	return bothWays, bothWays || is("directed")
}
