// Package stats summarises repeated measurements. It assumes no distribution,
// since timings have long tails.
package stats

import (
	"math"
	"slices"
)

// wantedConfidence is what an interval reaches from five values on.
const wantedConfidence = 0.9

// A Summary describes a sample. The zero Summary is that of no values.
type Summary struct {
	N                int
	Median, Min, Max float64
	// Low and High are two of the values. The true median lies between them with
	// probability Confidence.
	Low, High, Confidence float64
}

// Margin returns half the width of the interval, as a share of the median.
func (s Summary) Margin() float64 { return (s.High - s.Low) / 2 / s.Median }

// Summarize describes values, and leaves them as they are.
func Summarize(values []float64) Summary {
	n := len(values)
	if n == 0 {
		return Summary{}
	}
	sorted := slices.Sorted(slices.Values(values))
	trim, confidence := medianInterval(n)
	return Summary{
		N: n, Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1],
		Low: sorted[trim], High: sorted[n-1-trim], Confidence: confidence,
	}
}

// medianInterval inverts the sign test: it returns how many of n sorted values
// can be cut from each end while the rest still enclose the median with
// wantedConfidence, and the confidence that is left.
func medianInterval(n int) (trim int, confidence float64) {
	confidence = 1 - 2*fairCoin(n, 0)
	for {
		narrower := confidence - 2*fairCoin(n, trim+1)
		if narrower < wantedConfidence {
			return trim, confidence
		}
		trim, confidence = trim+1, narrower
	}
}

// fairCoin returns the probability of k heads in n tosses.
func fairCoin(n, k int) float64 {
	logFactorial := func(x int) float64 {
		v, _ := math.Lgamma(float64(x + 1))
		return v
	}
	return math.Exp(logFactorial(n) - logFactorial(k) - logFactorial(n-k) - float64(n)*math.Ln2)
}
