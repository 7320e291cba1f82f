package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/ftrun/ftrun/bench/internal/report"
	"github.com/ftrun/ftrun/bench/internal/stats"
	"github.com/ftrun/ftrun/bench/internal/suite"
)

func encryptionCommand() *cli.Command {
	rounds, size := count{9, 1, 1000}, count{1 << 20, 4096, 16 << 20}
	return &cli.Command{
		Name: "encryption", Category: categorySuite, Usage: "what ftrun --encrypt costs in bandwidth and latency, on loopback",
		Flags: []cli.Flag{
			rounds.flag("repeats", "run each job `N` times", ""),
			size.flag("bytes", "measure the bandwidth with messages of `B` bytes", ""),
			jsonFlag(),
		},
		Action: func(c *cli.Context) error {
			self, err := os.Executable()
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(c.Context, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			cost, err := suite.MeasureEncryption(ctx, self, rounds.value, size.value)
			switch {
			case errors.Is(err, suite.ErrInterrupted):
				return statusError{err, statusInterrupted}
			case err != nil:
				return err
			case wantsJSON(c):
				return json.NewEncoder(c.App.Writer).Encode(cost)
			}
			_, err = fmt.Fprintf(c.App.Writer, "bandwidth: %s\nlatency: %s\n",
				describeComparison(cost.Bandwidth, "a crypto/tls stream"), describeComparison(cost.Latency, "a plain link"))
			return err
		},
	}
}

func describeComparison(c suite.Comparison, baseline string) string {
	median := func(values []float64) string { return report.Quantity(stats.Summarize(values).Median, c.Unit) }
	ratio := stats.Summarize(c.Ratios())
	return fmt.Sprintf("%s encrypted, %s for %s, ratio %.2f [%.2f, %.2f]", median(c.Encrypted), median(c.Baseline), baseline, ratio.Median, ratio.Low, ratio.High)
}
