package graphfile

import (
	"bytes"
	"cmp"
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
	// hintHolds says that nothing in the hint of an undirected graph qualifies it.
	hintHolds bool
	// sizeRows counts the rows of one number that Headed has skipped.
	sizeRows int
}

var (
	// snapSize is the comment in which SNAP's files declare their size.
	snapSize   = regexp.MustCompile(`^\W*Nodes:\W*\d+\W+Edges:\W*(\d+)\W*$`)
	konectKind = regexp.MustCompile(`(?i)^\W*(sym|asym|bip)(\W*$|\W+\w*(weighted|positive|signed|dynamic|rating)\b)`)
	bipartite  = regexp.MustCompile(`(?i)\bbipartite\b`)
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
	if konect := konectKind.FindSubmatch(r.text); konect != nil && !h.directionGiven {
		h.directionGiven, h.undirected, h.konect = true, bytes.EqualFold(konect[1], []byte("sym")), r.line
		if bytes.EqualFold(konect[1], []byte("bip")) {
			h.bipartite = r.line
		}
	}
	h.readHint(r, true)
	h.comments = append(h.comments[max(len(h.comments)-keptComments+1, 0):], r.withText(caption.ReplaceAll(r.text, nil)))
	return nil
}

func (h *head) readHint(r row, isComment bool) {
	h.readDirection(r, isComment)
	if h.hintsBipartite == 0 && bipartite.Match(r.text) {
		h.hintsBipartite = r.line
	}
}

// believeSize applies KONECT's comment "EDGES VERTICES VERTICES".
func (h *head) believeSize() {
	if size, _ := integers(h.sizeComment.fields); h.konect > 0 && h.sizeComment.line > h.konect && h.Format == "" {
		if h.edges, h.declaredOn = size[0], h.sizeComment.line; len(size) == 3 && size[1] == size[2] && h.bipartite == 0 {
			h.vertices = size[1]
		}
	}
}

// checkSides refuses a bipartite graph whose two sides are seen to use the same labels.
func (h *head) checkSides(s sample) *remark {
	const cure = "--format edges takes both columns for one set of vertices"
	switch line := cmp.Or(h.bipartite, h.hintsBipartite); {
	case line == 0 || h.Format == Edges || h.Format == Headed:
	case h.bipartite > 0 && s.overlap(h.columns.from, h.columns.to):
		return remarkf(line, "the graph is bipartite, and a number in one column is another vertex than in the other: renumber one side; %s", cure)
	default:
		h.notef(line, "speaks of a bipartite graph, so no number may stand for a vertex on both sides; %s without this note", cure)
	}
	return nil
}
