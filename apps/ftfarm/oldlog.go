package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
)

// doubtOldRecords warns of successes in records of version 1 that may be none. The release
// that wrote those gave every command to /bin/sh, and killed what that left in the background.
func doubtOldRecords(log string, commands []cmdfile.Command) (warnings []string) {
	const mostNamed = 5
	lineOf, onlySh := map[string]int{}, !shIsBash()
	for _, c := range commands {
		if c.Background || c.Extended && onlySh {
			lineOf[c.Text] = c.Line
		}
	}
	// Opening a pipe would block.
	if info, err := os.Stat(log); err != nil || !info.Mode().IsRegular() || len(lineOf) == 0 {
		return nil
	}
	file, err := os.Open(log)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }()
	doubted := 0
	records := bufio.NewScanner(file)
	for records.Buffer(nil, 1<<20); records.Scan(); {
		var r struct{ Text, Outcome string }
		if !bytes.HasPrefix(records.Bytes(), []byte(`{"version":1,`)) || json.Unmarshal(records.Bytes(), &r) != nil || r.Outcome != "ok" || lineOf[r.Text] == 0 {
			continue
		}
		if doubted++; doubted <= mostNamed {
			warnings = append(warnings, fmt.Sprintf("line %d counts as done, but an older ftfarm ran it, and may have misread it or killed it early; "+
				"to run it again, delete its record from the log", lineOf[r.Text]))
		}
		delete(lineOf, r.Text)
	}
	if doubted > mostNamed {
		warnings = append(warnings, fmt.Sprintf("the same goes for %d more that end in & or need bash", doubted-mostNamed))
	}
	return warnings
}
