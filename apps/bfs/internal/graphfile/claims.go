package graphfile

import (
	"bytes"
	"regexp"
	"strconv"
)

// claims is what the comments above the first edge say.
type claims struct {
	// comments has the last few, without their marks. One may be a header.
	comments []row
	// sizeComment is the last that holds just one to three integers.
	sizeComment row
	// konect is the line that opens a file of KONECT's, or zero.
	konect uint64
	// directionGiven says that a line declares the direction.
	directionGiven bool
	// These are the first lines that declare a bipartite graph, and that only speak
	// of one or of an undirected one. They are zero if there is none.
	bipartite, hintsBipartite, hintsUndirected uint64
	// sizeRows counts the rows of one number that Headed has skipped.
	sizeRows int
}

var (
	// snapSize is the comment in which SNAP's files declare their size.
	snapSize      = regexp.MustCompile(`^\W*Nodes:\W*\d+\W+Edges:\W*(\d+)\W*$`)
	snapDirection = regexp.MustCompile(`(?i)^\W*(un)?directed\W+((un)?weighted\W+|signed\W+|node\W+|multi\W*)?(graph|network)\b`)
	konectKind    = regexp.MustCompile(`(?i)^\W*(sym|asym|bip)(\W*$|\W+\w*(weighted|positive|signed|dynamic|rating)\b)`)
	undirected    = regexp.MustCompile(`(?i)\bundirected\b|\bdirected\W+(false|no)\b`)
	bipartite     = regexp.MustCompile(`(?i)\bbipartite\b`)
	// caption is what stands before the names in "Columns: from to".
	caption = regexp.MustCompile(`^[A-Za-z ]+:\s+`)
)

const keptComments = 8

// readComment takes a comment whose text is without its mark.
func (h *head) readComment(r row) *remark {
	if size, ok := integers(r.fields); ok && len(size) > 0 && len(size) <= 3 {
		h.sizeComment = r
		return nil
	}
	if h.format == MatrixMarket && h.directionGiven {
		return nil
	}
	if parts := banner.FindSubmatch(r.raw); parts != nil {
		return h.readBanner(r, parts[1], parts[2])
	}
	if size := snapSize.FindSubmatch(r.text); size != nil {
		if edges, err := strconv.ParseUint(string(size[1]), 10, 64); err == nil {
			h.edges, h.declaredOn = edges, r.line
		}
	}
	snap, konect := snapDirection.FindSubmatch(r.text), konectKind.FindSubmatch(r.text)
	switch {
	case h.directionGiven:
	case snap != nil:
		h.directionGiven, h.undirected = true, snap[1] != nil
	case konect != nil:
		h.directionGiven, h.undirected, h.konect = true, bytes.EqualFold(konect[1], []byte("sym")), r.line
		if bytes.EqualFold(konect[1], []byte("bip")) {
			h.bipartite = r.line
		}
	}
	h.readHint(r)
	h.comments = append(h.comments[max(len(h.comments)-keptComments+1, 0):], r.withText(caption.ReplaceAll(r.text, nil)))
	return nil
}

func (h *head) readHint(r row) {
	if h.hintsUndirected == 0 && undirected.Match(r.text) {
		h.hintsUndirected = r.line
	}
	if h.hintsBipartite == 0 && bipartite.Match(r.text) {
		h.hintsBipartite = r.line
	}
}

const oneSetOfVertices = "--format edges takes both columns for one set of vertices"

// believeClaims applies them to an edge list.
func (h *head) believeClaims() *remark {
	size, _ := integers(h.sizeComment.fields)
	sized := h.konect > 0 && len(size) > 0 && h.sizeComment.line > h.konect
	switch {
	case h.Format != "":
	case h.bipartite > 0:
		return remarkf(h.bipartite, "the graph is bipartite, so a number in one column is another vertex than in the other: renumber one side; %s", oneSetOfVertices)
	case h.hintsBipartite > 0:
		h.notef(h.hintsBipartite, "speaks of a bipartite graph, but a number was taken for the same vertex in both columns; %s without this note", oneSetOfVertices)
	}
	if sized && h.Format == "" {
		if h.edges, h.declaredOn = size[0], h.sizeComment.line; len(size) == 3 && size[1] == size[2] {
			h.vertices = size[1]
		}
	}
	return nil
}

// settleDirection reads Gephi's column, and notes a direction that is only hinted at.
func (f *File) settleDirection() {
	if f.Directed || f.Undirected || f.format != Edges && f.format != Adjacency {
		return
	}
	if f.columns.direction != none && f.readDirections() {
		return
	}
	if f.hintsUndirected > 0 && !f.directionGiven {
		f.notef(f.hintsUndirected, "speaks of an undirected graph, but each edge was followed one way; pass --undirected or --directed")
	}
}

// readDirections reports whether the column "type" holds directions, and not kinds
// of relation. Unless all rows are undirected, each then speaks for itself.
func (f *File) readDirections() bool {
	var fields [][]byte
	rows, bothWays, given := 0, 0, 0
	f.scan(f.bodyOffset, func(line []byte) bool {
		if fields = f.columns.cells(fields[:0], line); len(fields) == 0 {
			return true
		}
		both, known := f.columns.directionOf(fields)
		if rows++; known {
			given++
		}
		if both {
			bothWays++
		}
		return bothWays == rows || bothWays == 0 && rows < sampleRows
	})
	f.undirected, f.mixed, f.undirectedRows = rows > 0 && bothWays == rows, given > 0 && bothWays < rows, bothWays > 0
	return given > 0
}
