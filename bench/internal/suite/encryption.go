package suite

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ftrun/ftrun/bench/internal/kernel"
)

// localSSH runs its command on this machine, so that ftrun counts two hosts and links them
// over loopback. It knows no settings to answer -G with.
const localSSH = `#!/bin/sh
[ "$1" = -G ] && exit
for command; do :; done
exec /bin/sh -c "$command"
`

// A Comparison sets a job with --encrypt beside its baseline, with a value of each for every round.
type Comparison struct {
	Unit      string    `json:"unit"`
	Encrypted []float64 `json:"encrypted"`
	Baseline  []float64 `json:"baseline"`
}

// Ratios divides the encrypted value of each round by its baseline.
func (c Comparison) Ratios() []float64 {
	ratios := make([]float64, len(c.Encrypted))
	for round := range ratios {
		ratios[round] = c.Encrypted[round] / c.Baseline[round]
	}
	return ratios
}

// EncryptionCost is what --encrypt costs two ranks on loopback.
type EncryptionCost struct {
	// Bandwidth has a plain crypto/tls stream as its baseline, and Latency a plain link.
	Bandwidth Comparison `json:"bandwidth"`
	Latency   Comparison `json:"latency"`
}

// MeasureEncryption runs self, which is ftbench, as jobs. Their large messages have size bytes.
func MeasureEncryption(ctx context.Context, self string, rounds, size int) (cost EncryptionCost, err error) {
	ftrun, err := findProgram(self, "ftrun")
	if err != nil {
		return cost, err
	}
	dir, err := os.MkdirTemp("", "ftbench-")
	if err != nil {
		return cost, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	// Under any other name, the agent would call back on a port that is open to the network.
	ssh := filepath.Join(dir, "ssh")
	if err := os.WriteFile(ssh, []byte(localSSH), 0o700); err != nil {
		return cost, err
	}
	job := func(flags []string, benchmark ...string) []string {
		return slices.Concat([]string{ftrun, "--ssh", ssh, "-H", "localhost,127.0.0.2"}, flags, []string{self, "--json"}, benchmark)
	}
	encrypt, large := []string{"--encrypt"}, "--bytes="+strconv.Itoa(size)
	runs := []struct {
		command []string
		values  *[]float64
		unit    *string
	}{
		{job(encrypt, "msgrate", "--link=tls", large, "--windows=1"), &cost.Bandwidth.Encrypted, &cost.Bandwidth.Unit},
		{job(nil, "tls-stream", large, "--windows=1"), &cost.Bandwidth.Baseline, &cost.Bandwidth.Unit},
		{job(encrypt, "pingpong", "--link=tls"), &cost.Latency.Encrypted, &cost.Latency.Unit},
		{job(nil, "pingpong", "--link=plain"), &cost.Latency.Baseline, &cost.Latency.Unit},
	}
	for range rounds {
		for _, run := range runs {
			result, err := runKernel(ctx, run.command)
			if err != nil {
				return cost, err
			}
			*run.values, *run.unit = append(*run.values, result.Value), result.Unit
		}
		// Neither of a pair always runs first.
		slices.Reverse(runs)
	}
	return cost, nil
}

func runKernel(ctx context.Context, command []string) (result kernel.Result, err error) {
	const limit = 5 * time.Minute
	done, err := execute(ctx, command, limit)
	if ctx.Err() != nil {
		return result, ErrInterrupted
	}
	if err == nil {
		err = json.Unmarshal(done.stdout, &result)
	}
	if err != nil {
		return result, fmt.Errorf("%s: %w", strings.Join(command, " "), err)
	}
	return result, nil
}
