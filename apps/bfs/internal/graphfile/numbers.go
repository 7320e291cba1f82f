package graphfile

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/apps/bfs/internal/graph"
)

// leadingInteger reads the digits with which s begins. It returns a length of
// zero if there are none, or too many for a label.
func leadingInteger(s []byte) (value uint64, length int) {
	for length < len(s) && isDigit(s[length]) {
		value = value*10 + uint64(s[length]-'0')
		length++
	}
	if length > 19 || value > graph.MaxLabel {
		return 0, 0
	}
	return value, length
}

// exactInFloat is the first integer that a float cannot tell from the next.
const exactInFloat = 1 << 53

var decimal = regexp.MustCompile(`^\+?([0-9]+)(?:\.([0-9]*))?(?:[eE]\+?([0-9]{1,2}))?$`)

// integer parses a non-negative integer of up to 63 bits. NumPy, pandas and R
// write integers as 7.0 or 1e+05, so those pass where no digit can have been lost.
func integer(field []byte) (uint64, error) {
	if value, length := leadingInteger(field); length > 0 && length == len(field) {
		return value, nil
	}
	parts := decimal.FindSubmatch(field)
	if parts == nil {
		return 0, errNotInteger
	}
	whole, fraction := string(parts[1]), string(parts[2])
	exponent, _ := strconv.Atoi(string(parts[3]))
	shifted := fraction + strings.Repeat("0", exponent)
	if strings.Trim(shifted[exponent:], "0") != "" {
		return 0, errNotInteger
	}
	value, err := strconv.ParseUint(whole+shifted[:exponent], 10, 63)
	// A spreadsheet abbreviates from twelve digits on.
	const exactInSpreadsheet = 1e11
	switch {
	case err != nil:
		return 0, errors.New("does not fit in 63 bits")
	case parts[3] == nil && fraction == "000" && len(whole) <= 3 && value > 0:
		return 0, fmt.Errorf("could be %d or %d000; write plain digits", value, value)
	case value >= exactInFloat && bytes.ContainsAny(field, ".eE"), value >= exactInSpreadsheet && exponent > len(fraction):
		return 0, errors.New("may have been rounded; write all its digits, with no point or exponent")
	}
	return value, nil
}

var errNotInteger = errors.New("is not a non-negative integer")

// isNumeric reports whether a field is meant as a number, even a bad one.
func isNumeric(field []byte) bool {
	field = bytes.TrimLeft(field, `+-."'`)
	return len(field) > 0 && isDigit(field[0])
}

func integers(fields [][]byte) ([]uint64, bool) {
	values := make([]uint64, len(fields))
	for i, field := range fields {
		var err error
		if values[i], err = integer(field); err != nil {
			return nil, false
		}
	}
	return values, true
}

// groupedNumber could have its comma or point between its thousands, or before its fraction.
var groupedNumber = regexp.MustCompile(`^[1-9]\d{0,2}[,.]\d{3}$`)

// number parses a decimal number, which may have a comma for its point.
func number(field []byte) (float64, error) {
	if value, length := leadingInteger(field); length > 0 && length == len(field) {
		if value > exactInFloat {
			return 0, errors.New("is above 2^53, where sums lose digits")
		}
		return float64(value), nil
	}
	if bytes.IndexByte(field, ',') >= 0 {
		if groupedNumber.Match(field) {
			return 0, errors.New("could have a comma for its thousands or for its fraction; write plain digits or a point")
		}
		field = bytes.Replace(field, []byte(","), []byte("."), 1)
	}
	// ParseFloat alone would also take "NaN", "Inf" and hexadecimal numbers.
	value, err := strconv.ParseFloat(string(field), 64)
	if err != nil || len(bytes.TrimLeft(field, "0123456789+-.eE")) > 0 {
		return 0, errors.New("is not a finite number")
	}
	return value, nil
}

// heaviest keeps the sum along any path finite.
const heaviest = 1e280

func (p *parser) weight(field []byte) (float64, error) {
	if len(field) == 0 {
		return 0, errNoWeight
	}
	value, err := number(field)
	switch {
	case err != nil:
		return 0, fmt.Errorf("the weight %s %w", quote(field), err)
	case value < 0:
		return 0, fmt.Errorf("the weight %s is negative, and --weighted needs weights of zero or more", quote(field))
	case value > heaviest:
		return 0, fmt.Errorf("the weight %s is too large to add up", quote(field))
	}
	if bytes.IndexByte(field, ',') >= 0 {
		p.tally.DecimalCommas = true
	} else if p.tally.GroupedLine == 0 && len(field) > 4 && field[len(field)-4] == '.' && groupedNumber.Match(field) {
		p.tally.GroupedLine = p.tally.Lines
	}
	return max(value, 0), nil // Not -0.
}

var errNoWeight = errors.New("the weight is missing, and --weighted needs one on every edge")
