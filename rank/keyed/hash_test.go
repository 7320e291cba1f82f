package keyed

import (
	"fmt"
	"math"
	"slices"
	"testing"
)

func TestRegularKeysSpreadOverBlocksAndSlots(t *testing.T) {
	const keys, blocks, slots = 1 << 15, 64, 2048
	patterns := map[string]func(i uint64) uint64{
		"a grid":      func(i uint64) uint64 { return mix(i>>8<<32 | i&255) },
		"negative":    func(i uint64) uint64 { return mix(-i) },
		"whole float": func(i uint64) uint64 { return mix(math.Float64bits(float64(i))) },
		"text":        func(i uint64) uint64 { return hashBytes(0, fmt.Appendf(nil, "user%09d", i)) },
	}
	for shift := range 64 - 15 {
		patterns[fmt.Sprint("shifted by ", shift)] = func(i uint64) uint64 { return mix(i << shift) }
	}
	for _, stride := range []uint64{10, 1000, 86_400, 832_040, 1e6, 1e9, 3600e9, 1<<32 + 1, 102_334_155} {
		patterns[fmt.Sprint("multiples of ", stride)] = func(i uint64) uint64 { return mix(i * stride) }
	}
	for name, hash := range patterns {
		load, taken, probes := make([]int, blocks), make([][slots]bool, blocks), 0
		for i := range uint64(keys) {
			block := blockOf(hash(i), blocks)
			slot := firstSlot(uint32(hash(i)), slots-1)
			for load[block]++; load[block] < slots && taken[block][slot]; probes++ {
				slot = (slot + 1) % slots
			}
			taken[block][slot] = true
		}
		// Random hashes give 1.1 and 0.5.
		if fullest, extra := float64(slices.Max(load))*blocks/keys, float64(probes)/keys; fullest > 1.3 || extra > 2 {
			t.Errorf("%s: the fullest block has %.2f times its share, and a key takes %.2f more probes", name, fullest, extra)
		}
	}
}
