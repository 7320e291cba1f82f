// Command mutant turns one mistake on and looks for it. It reads a request as JSON
// and writes what it found.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/ftrun/ftrun/internal/rig/modelcheck"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/check"
	"github.com/ftrun/ftrun/internal/rig/modelcheck/explore"
	"github.com/ftrun/ftrun/internal/rig/plant/mistake"
)

func main() {
	var request struct {
		Mistake   int
		Breaks    check.Property
		Schedules uint64
		Bounds    explore.Bounds
	}
	if err := json.NewDecoder(os.Stdin).Decode(&request); err != nil {
		log.Fatal(err)
	}
	mistake.Current = request.Mistake
	var found struct {
		Seed     uint64
		Sampled  *check.Violation
		Explored explore.Result
	}
	var s modelcheck.Sampler
	for seed := uint64(1); seed <= request.Schedules && found.Sampled == nil; seed++ {
		if v := s.Run(seed); v != nil && (request.Breaks == "" || v.Property == request.Breaks) {
			found.Seed, found.Sampled = seed, v
		}
	}
	found.Explored = explore.Run(request.Bounds)
	if err := json.NewEncoder(os.Stdout).Encode(found); err != nil {
		log.Fatal(err)
	}
}
