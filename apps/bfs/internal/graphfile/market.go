package graphfile

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

var (
	// Network Repository writes the banner with a single percent sign.
	banner = regexp.MustCompile(`(?i)^\W*%\s*MatrixMarket\W+(matrix|vector)\b(.*)`)
	// strayBanner is one with something before it, such as a colour code.
	strayBanner = regexp.MustCompile(`(?i)%\s*MatrixMarket\W+(matrix|vector)\b(.*)`)
	word        = regexp.MustCompile(`[a-z-]+`)
)

func (h *head) readBanner(r row, object, qualifiers []byte) *remark {
	words := word.FindAllString(strings.ToLower(string(qualifiers)), -1)
	if !bytes.EqualFold(object, []byte("matrix")) || len(words) > 0 && words[0] != "coordinate" {
		return remarkf(r.line, `only a Matrix Market "matrix coordinate" file holds a graph, found %s`, quote(r.raw))
	}
	if len(words) < 3 {
		return remarkf(r.line, `expected "%%%%MatrixMarket matrix coordinate FIELD SYMMETRY", found %s`, quote(r.raw))
	}
	field, symmetry := words[1], words[2]
	switch {
	case !slices.Contains([]string{"general", "symmetric", "skew-symmetric", "hermitian"}, symmetry):
		return remarkf(r.line, "unknown symmetry %q: expected general, symmetric, skew-symmetric or hermitian", symmetry)
	case h.Weighted && field == "complex":
		return remarkf(r.line, "a complex matrix has no weights for --weighted")
	case h.Weighted && symmetry == "skew-symmetric":
		return remarkf(r.line, "a skew-symmetric matrix has negative weights, and --weighted needs weights of zero or more")
	}
	h.directionGiven, h.undirected = true, symmetry != "general"
	if h.Format == Edges || h.Format == Headed {
		h.notef(r.line, "says Matrix Market, but was read as --format %s", h.Format)
	} else {
		h.format, h.valued = MatrixMarket, field != "pattern"
	}
	return nil
}

// settleMatrixMarket finds the size in the first row or, as Network Repository has
// it, in a comment.
func (f *File) settleMatrixMarket() *remark {
	r := f.first
	size, ok := integers(r.fields)
	commented, _ := integers(f.sizeComment.fields)
	if len(commented) == 3 && commented[0] != commented[1] && commented[1] == commented[2] {
		commented = []uint64{commented[1], commented[1], commented[0]} // The order is KONECT's.
	}
	ok = ok && len(size) == 3
	// An entry with a whole value has the look of a size. Only the rows below tell.
	if len(commented) == 3 && ok && !slices.Equal(size, commented) && size[2] != commented[2]-1 {
		rows, _, _, fits := f.measureBelow(commented[0])
		ok = !fits || rows != commented[2]-1
	}
	switch {
	case ok:
		f.beginAfter(r)
	case len(commented) == 3:
		size, r = commented, f.sizeComment
	default:
		return remarkf(r.line, `expected the size of the matrix, "ROWS COLUMNS ENTRIES", found %s; --format edges does without`, quote(r.text))
	}
	if size[0] != size[1] {
		return remarkf(r.line, "the matrix has %d rows and %d columns, but a graph's is square", size[0], size[1])
	}
	return f.declare(r.line, size[0], size[2])
}
