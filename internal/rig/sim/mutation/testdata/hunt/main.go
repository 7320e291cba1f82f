// Command hunt turns one mistake on and looks for it. It reads a request as JSON
// and writes what it found.
package main

import (
	"encoding/json"
	"log"
	"os"

	"github.com/ftrun/ftrun/internal/rig/plant/mistake"
	"github.com/ftrun/ftrun/internal/rig/sim"
	"github.com/ftrun/ftrun/internal/rig/sim/check"
	"github.com/ftrun/ftrun/internal/rig/sim/explore"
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
		Seed      uint64
		Simulated *check.Violation
		Explored  explore.Result
	}
	var s sim.Simulator
	for seed := uint64(1); seed <= request.Schedules && found.Simulated == nil; seed++ {
		if v := s.Run(seed); v != nil && (request.Breaks == "" || v.Property == request.Breaks) {
			found.Seed, found.Simulated = seed, v
		}
	}
	found.Explored = explore.Run(request.Bounds)
	if err := json.NewEncoder(os.Stdout).Encode(found); err != nil {
		log.Fatal(err)
	}
}
