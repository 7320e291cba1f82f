// Package exact adds floating-point numbers without rounding, so that a sum has
// the same bits in whatever order, and on however many ranks, it is made.
package exact

import (
	"math"
	"math/bits"
	"slices"
	"strconv"
)

const (
	fractionBits = 52
	// special is the exponent field of infinities and NaN.
	special = 0x7ff

	digitBits = 32
	digitMask = 1<<digitBits - 1
	// digits spans the 2,098 bits of float64's range, and 77 more for carries.
	digits = 67
	// maxPending keeps a digit, which gains less than 2^52 a term, within an int64.
	maxPending = 1 << 10
)

// The kinds of term that the digits do not show.
const (
	sawNaN uint32 = 1 << iota
	sawPlusInf
	sawMinusInf
	sawMinusZero
	sawOther
)

// A Sum is an exact sum of up to 2^76 float64 values. The zero Sum is empty. It
// has 544 bytes and no pointers, so assignment copies it, and it can be a pool's
// result, a message or part of a block. Compare sums by Float64, and not by ==.
type Sum struct {
	// digit[i] counts units of 2^(32i-1074), and is signed until the next carry.
	digit [digits]int64
	// pending counts the terms since the last carry.
	pending, saw uint32
}

// Add adds x to the sum.
func (s *Sum) Add(x float64) {
	raw := math.Float64bits(x)
	exponent, mantissa := raw>>fractionBits&special, raw&(1<<fractionBits-1)
	switch {
	case exponent == special || raw == 1<<63:
		s.saw |= kind(x)
		return
	case exponent > 0:
		exponent, mantissa = exponent-1, mantissa|1<<fractionBits
	}
	s.saw |= sawOther
	at, shift := exponent/digitBits, exponent%digitBits
	low, high := int64(mantissa<<shift&digitMask), int64(mantissa>>(digitBits-shift))
	// The sign is applied without a branch, since it is often unpredictable.
	sign := int64(raw) >> 63
	s.digit[at] += (low ^ sign) - sign
	s.digit[at+1] += (high ^ sign) - sign
	if s.pending++; s.pending >= maxPending {
		s.carry()
	}
}

func kind(x float64) uint32 {
	switch {
	case x > 0:
		return sawPlusInf
	case x < 0:
		return sawMinusInf
	case x == 0:
		return sawMinusZero
	}
	return sawNaN
}

// carry leaves every digit but the last from 0 to digitMask. The last has the sign.
func (s *Sum) carry() {
	for i := range digits - 1 {
		s.digit[i+1] += s.digit[i] >> digitBits
		s.digit[i] &= digitMask
	}
	s.pending = 0
}

// Combine returns the sum of all the terms of a and b. It suits a pool's Combine
// and the combine argument of a reduction.
func Combine(a, b Sum) Sum {
	b.carry()
	for i, d := range b.digit {
		a.digit[i] += d
	}
	a.saw |= b.saw
	a.carry()
	return a
}

// CombineEach adds each sum of other to that of into. It suits rank.AllreduceEach.
func CombineEach(into, other []Sum) {
	for i := range into {
		into[i] = Combine(into[i], other[i])
	}
}

// String prints the sum as Float64 rounds it.
func (s Sum) String() string { return strconv.FormatFloat(s.Float64(), 'g', -1, 64) }

// Float64 rounds the sum to the nearest float64, ties to even. It is infinite if
// a term was, or if the sum itself is too large, whatever happened on the way. It
// is NaN if a term was, or if there were infinities of both signs. It is -0 only
// if every term was.
func (s Sum) Float64() float64 {
	const bothInf = sawPlusInf | sawMinusInf
	switch {
	case s.saw&sawNaN != 0 || s.saw&bothInf == bothInf:
		return math.NaN()
	case s.saw&sawPlusInf != 0:
		return math.Inf(1)
	case s.saw&sawMinusInf != 0:
		return math.Inf(-1)
	case s.saw == sawMinusZero:
		return math.Copysign(0, -1)
	}
	if s.carry(); s.digit[digits-1] >= 0 {
		return s.round()
	}
	for i, d := range s.digit {
		s.digit[i] = -d
	}
	s.carry()
	return -s.round()
}

// round needs a sum that is carried and not negative.
func (s *Sum) round() float64 {
	top := digits - 1
	for top > 2 && s.digit[top] == 0 {
		top--
	}
	high, low := uint64(s.digit[top]), uint64(s.digit[top-1])<<digitBits|uint64(s.digit[top-2])
	// The 64 leading bits are converted, which rounds them to 53. The last of them is a
	// sticky bit: it stands for all that follow, so that a near tie is not taken for one.
	shift := bits.Len64(high)
	leading := high<<(64-shift) | low>>shift
	if low<<(64-shift) != 0 || slices.ContainsFunc(s.digit[:top-2], func(d int64) bool { return d != 0 }) {
		leading |= 1
	}
	// A subnormal sum is a whole number of units, so scaling never rounds again.
	return math.Ldexp(float64(leading), (top-2)*digitBits+shift-1074)
}
