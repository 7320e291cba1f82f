package exact_test

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"github.com/ftrun/ftrun/internal/codec"
	"github.com/ftrun/ftrun/internal/rig/testjob"
	"github.com/ftrun/ftrun/rank"
	"github.com/ftrun/ftrun/rank/exact"
	"github.com/ftrun/ftrun/rank/ranktest"
)

func Example() {
	var a, b exact.Sum
	a.Add(1e100)
	a.Add(1)
	b.Add(-1e100)
	fmt.Println(exact.Combine(a, b).Float64())
	// Output: 1
}

func ExampleCombineEach() {
	result, err := ranktest.Job{Ranks: 3}.Run(func(w *rank.World) error {
		mine, all := make([]exact.Sum, 2), make([]exact.Sum, 2)
		mine[0].Add([]float64{1e100, 0.5, -1e100}[w.Rank()])
		mine[1].Add(1)
		err := rank.AllreduceEach(w, all, mine, exact.CombineEach)
		w.SetResult(fmt.Sprint(all))
		return err
	})
	fmt.Print(err, " ", result.Text)
	// Output: <nil> [0.5 3]
}

func sum(terms []float64) (s exact.Sum) {
	for _, x := range terms {
		s.Add(x)
	}
	return s
}

func reference(terms []float64) float64 {
	total := new(big.Float).SetPrec(2300)
	for _, x := range terms {
		total.Add(total, big.NewFloat(x))
	}
	rounded, _ := total.Float64()
	return rounded
}

func same(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }

func TestEdges(t *testing.T) {
	const huge, tiny, half = math.MaxFloat64, math.SmallestNonzeroFloat64, 0x1p-53
	inf, nan, minusZero := math.Inf(1), math.NaN(), math.Copysign(0, -1)
	for _, c := range []struct {
		terms []float64
		want  float64
	}{
		{nil, 0},
		{[]float64{minusZero, minusZero}, minusZero},
		{[]float64{minusZero, 0}, 0},
		{[]float64{-1, minusZero, 1}, 0},
		{[]float64{huge, huge, -huge}, huge},
		{[]float64{huge, tiny, -huge}, tiny},
		{[]float64{huge, huge}, inf},
		{[]float64{-huge, -0x1p970}, -inf},
		{[]float64{huge, 0x1p970, -tiny}, huge},
		{[]float64{1, half}, 1},
		{[]float64{1, half, tiny}, 1 + 2*half},
		{[]float64{1 + 2*half, half}, 1 + 4*half},
		{[]float64{-1 - 2*half, -half, tiny}, -1 - 2*half},
		{[]float64{0x1p-1022, -tiny}, 0x1p-1022 - tiny},
		{[]float64{inf, -huge, -huge}, inf},
		{[]float64{-inf, 1, -inf}, -inf},
		{[]float64{inf, 1, -inf}, nan},
		{[]float64{inf, math.Float64frombits(0xfff0_0000_0000_0001)}, nan},
	} {
		for cut := range len(c.terms) + 1 {
			if got := exact.Combine(sum(c.terms[cut:]), sum(c.terms[:cut])).Float64(); !same(got, c.want) {
				t.Errorf("%v cut at %d gave %v, want %v", c.terms, cut, got, c.want)
			}
		}
	}
}

// randomTerms picks exponents from a narrow or a wide band, and may nearly cancel.
func randomTerms(r *rand.Rand) []float64 {
	width := 1 + r.Uint64N([]uint64{2, 60, 2047}[r.IntN(3)])
	lowest := []uint64{0, 2047 - width, r.Uint64N(2048 - width)}[r.IntN(3)]
	// Few bits make ties likely, and one sign makes the digits grow.
	mask := []uint64{1<<52 - 1, 1<<63 | (1<<52 - 1), 1<<63 | 1<<51 | 1}[r.IntN(3)]
	terms := make([]float64, 1+r.IntN([]int{4, 40, 3000}[r.IntN(3)]))
	for i := range terms {
		terms[i] = math.Float64frombits(r.Uint64()&mask | (lowest+r.Uint64N(width))<<52)
	}
	if r.IntN(2) == 0 {
		for _, x := range terms[r.IntN(2):] {
			terms = append(terms, -x)
		}
	}
	return append(terms, 0)
}

func TestAgainstBigInAnyOrder(t *testing.T) {
	for seed := range testjob.Size[uint64](300, 2000, 2000) {
		r := rand.New(rand.NewPCG(seed, 0))
		terms := randomTerms(r)
		want, inOrder := reference(terms), sum(terms).Float64()
		r.Shuffle(len(terms), func(i, j int) { terms[i], terms[j] = terms[j], terms[i] })
		var total exact.Sum
		for part := range slices.Chunk(terms, 1+r.IntN(len(terms))) {
			total = exact.Combine(sum(part), total)
		}
		if !same(inOrder, want) || !same(total.Float64(), want) {
			t.Fatalf("seed %d: %v in order and %v in parts, want %v", seed, inOrder, total.Float64(), want)
		}
	}
}

func TestDigitsDoNotOverflow(t *testing.T) {
	for exponent := range 64 {
		x := -math.Ldexp(2-0x1p-52, exponent)
		terms := slices.Repeat([]float64{x}, 5*1024-1)
		if got := exact.Combine(sum(terms), sum(terms)).Float64(); got != x*float64(2*len(terms)) {
			t.Errorf("%d times %v gave %v", 2*len(terms), x, got)
		}
	}
	up, down := sum([]float64{math.MaxFloat64}), sum([]float64{-math.MaxFloat64})
	for range 76 {
		up, down = exact.Combine(up, up), exact.Combine(down, down)
	}
	down.Add(3)
	if !math.IsInf(up.Float64(), 1) || !math.IsInf(down.Float64(), -1) || exact.Combine(up, down).Float64() != 3 {
		t.Errorf("2^76 terms gave %v, %v and together %v", up.Float64(), down.Float64(), exact.Combine(up, down).Float64())
	}
}

// Saves hold sums as memory, so the layout is a stored format.
func TestLayoutIsFixed(t *testing.T) {
	c, err := codec.New[exact.Sum]()
	if err != nil || !c.Flat || unsafe.Sizeof(exact.Sum{}) != 544 || c.Fingerprint != 0x47909df8d5004b80 {
		t.Errorf("flat %t, %d bytes, fingerprint %#x, %v", c.Flat, unsafe.Sizeof(exact.Sum{}), c.Fingerprint, err)
	}
}

func TestReductionAtAnyRankCount(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	terms := make([]float64, 1000)
	for i := range terms {
		terms[i] = math.Ldexp(r.NormFloat64(), r.IntN(40))
	}
	for _, ranks := range []int{1, 3, 8} {
		result, err := ranktest.Job{Ranks: ranks}.Run(func(w *rank.World) error {
			total, err := rank.Allreduce(w, sum(terms[w.Rank()*len(terms)/ranks:(w.Rank()+1)*len(terms)/ranks]), exact.Combine)
			w.SetResult(fmt.Sprint(total.Float64()))
			return err
		})
		if want := fmt.Sprintln(reference(terms)); err != nil || result.Text != want {
			t.Errorf("%d ranks gave %q, %v; want %q", ranks, result.Text, err, want)
		}
	}
}

func BenchmarkAdd(b *testing.B) {
	var s exact.Sum
	for x := 0.1; b.Loop(); x = -x {
		s.Add(x)
	}
}
