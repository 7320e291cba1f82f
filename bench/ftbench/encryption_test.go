package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/ftrun/ftrun/bench/internal/suite"
	"github.com/ftrun/ftrun/internal/rig/testjob"
)

func TestEncryptionComparesBothPairs(t *testing.T) {
	testjob.SkipSlow(t)
	testjob.Build(t, "launcher/ftrun")
	ended := alone(t, "encryption", "--repeats", "1", "--bytes", "4096", "--json")
	var cost suite.EncryptionCost
	if err := json.Unmarshal([]byte(ended.Stdout), &cost); err != nil {
		t.Fatalf("%v: %v", err, ended)
	}
	for unit, c := range map[string]suite.Comparison{"MB/s": cost.Bandwidth, "us": cost.Latency} {
		if ratios := c.Ratios(); c.Unit != unit || len(ratios) != 1 || !(ratios[0] > 0) {
			t.Errorf("got %+v", c)
		}
	}
}

func TestALinkWithinOneHostStaysPlain(t *testing.T) {
	if ended := job(t, "-np 2 --encrypt", "pingpong --link tls"); ended.Status != 1 || !strings.Contains(ended.Stderr, "the link is plain, not tls") {
		t.Error(ended)
	}
}
