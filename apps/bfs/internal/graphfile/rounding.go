package graphfile

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// watchRounding records how a label was written. One label proves nothing, since
// R and Java also leave out digits that are truly zero.
func (p *parser) watchRounding(field []byte, label uint64) {
	const exactIn32Bits, firstShortByPrintf = 1 << 24, 1e6
	signs := &p.tally.Signs
	if label > exactIn32Bits && bytes.ContainsAny(field, ".eE") {
		if uint64(float32(label)) == label {
			signs.Coarse++
		} else {
			signs.Fine++
		}
	}
	exponent := bytes.IndexAny(field, "eE")
	if exponent < 0 {
		signs.LargestFull = max(signs.LargestFull, label)
		return
	}
	written := bytes.TrimLeft(bytes.ReplaceAll(field[:exponent], []byte("."), nil), "+0")
	switch {
	case label == 0 || len(written) >= digits(label):
		signs.LargestFull = max(signs.LargestFull, label)
	case len(written) > 1 || label >= firstShortByPrintf:
		signs.LargestShort = max(signs.LargestShort, label)
		if n := len(bytes.TrimRight(written, "0")); n > signs.ShortDigits {
			signs.ShortDigits, signs.Short, signs.ShortLine = n, string(field), p.tally.Lines
		}
	}
}

func digits(n uint64) int { return len(strconv.FormatUint(n, 10)) }

// judgeRounding finds labels that a float's format has merged.
func (h *head) judgeRounding(signs graph.Signs) *remark {
	// Fewer digits are common in exact numbers, and so many coarse labels are no chance.
	const roundedDigits, manyCoarse = 3, 16
	const cure = "write the labels as integers (fmt='%d' in NumPy), or pass --format edges if they are exact"
	// A writer that gave all the digits of one label did not round a shorter one.
	unproven := signs.LargestShort > 0 && digits(signs.LargestFull) < digits(signs.LargestShort)
	switch {
	case h.Format != "":
	case unproven && signs.ShortDigits >= roundedDigits && h.format == Edges:
		return remarkf(signs.ShortLine, "the vertex %q looks rounded, which merges vertices: %s", signs.Short, cure)
	case unproven, signs.ShortDigits >= roundedDigits && strings.Contains(signs.Short, "+") && len(signs.Short) > digits(signs.LargestShort):
		h.notef(signs.ShortLine, "the vertex %q may have been rounded: %s", signs.Short, cure)
	case signs.Coarse >= manyCoarse && signs.Fine == 0:
		h.notef(0, "the labels above 2^24 may have been rounded to 32-bit floats: %s", cure)
	}
	return nil
}
