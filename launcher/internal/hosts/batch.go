package hosts

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// batchSources are the variables in which schedulers other than Slurm name a job's
// hosts. LSF leaves out LSB_HOSTS for a large job.
var batchSources = []struct {
	variable string
	read     func(value string) ([]Host, error)
}{
	{"PBS_NODEFILE", readFile},
	{"LSB_MCPU_HOSTS", readLSFCounts},
	{"LSB_DJOB_HOSTFILE", readFile},
	{"LSB_HOSTS", func(names string) ([]Host, error) { return parseList(strings.Join(strings.Fields(names), ",")) }},
	{"PE_HOSTFILE", readGridEngineFile},
}

// batchHosts returns nil if no scheduler names any.
func batchHosts(getenv func(string) string) ([]Host, error) {
	for _, source := range batchSources {
		if value := getenv(source.variable); value != "" {
			found, err := source.read(value)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", source.variable, err)
			}
			return found, nil
		}
	}
	return nil, nil
}

// readLSFCounts reads "a 4 b 2".
func readLSFCounts(text string) ([]Host, error) {
	var l list
	fields := strings.Fields(text)
	if len(fields) == 0 || len(fields)%2 != 0 {
		return nil, fmt.Errorf("%s is not pairs of a host and its slots", quote(text))
	}
	for ; len(fields) > 0; fields = fields[2:] {
		if err := l.addCounted(fields[0], fields[1]); err != nil {
			return nil, err
		}
	}
	return l.hosts, nil
}

// readGridEngineFile reads lines of a host, its slots, a queue and a binding. A
// host has a line for each of its queues.
func readGridEngineFile(path string) ([]Host, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return parseLines(path, file, func(l *list, line string) error {
		switch fields := strings.Fields(line); len(fields) {
		case 0:
			return nil
		case 1:
			return errors.New("the host has no count of slots")
		default:
			return l.addCounted(fields[0], fields[1])
		}
	})
}

func (l *list) addCounted(name, slots string) error {
	e := entry{pattern: name}
	if err := e.setSlots(slots); err != nil {
		return err
	}
	return l.add(e)
}
