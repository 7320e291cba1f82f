package jobfiles

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ftrun/ftrun/internal/jobdir"
)

// A programFile says what the job's first host has found under the names on the command line.
type programFile struct {
	Version int    `json:"version"`
	Host    string `json:"host"`
	// Digests is indexed by the name's place on the command line.
	Digests map[int]string `json:"sha256"`
}

// SetProgram records the digests of the first host's programs.
func (j *Job) SetProgram(host string, digests map[int]string) error {
	return jobdir.Replace(j.State, programName, encodeJSON(programFile{jobdir.Version, host, digests}))
}

// CheckProgram compares a newcomer's programs with those.
func (j *Job) CheckProgram(digests map[int]string) error {
	first, err := readJSON[programFile](j.State, programName)
	if err != nil {
		return fmt.Errorf("cannot tell which program the job runs: %w", err)
	}
	for _, place := range slices.Sorted(maps.Keys(first.Digests)) {
		if place >= 0 && place < len(j.Args) && digests[place] != first.Digests[place] {
			return fmt.Errorf("the program %s differs from the one that the job began with on %s: install that build", j.Args[place], first.Host)
		}
	}
	return nil
}
