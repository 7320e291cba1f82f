package results

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ftrun/ftrun/internal/atomicfile"
)

// Marshal returns the file as it is stored.
func (f *File) Marshal() ([]byte, error) {
	data, err := json.MarshalIndent(f, "", " ")
	return append(data, '\n'), err
}

// Save replaces the file at path in one step, so that a reader or an interrupt
// never meets half of it.
func (f *File) Save(path string) error {
	data, err := f.Marshal()
	if err != nil {
		return err
	}
	err = atomicfile.Write(path, filepath.Base(path)+".partial", func(draft *os.File) error {
		_, err := draft.Write(data)
		return err
	})
	if err != nil {
		return fmt.Errorf("saving the results: %w", err)
	}
	return nil
}

// Load reads what Save wrote, also after an editor or a shell changed its encoding.
func Load(path string) (*File, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	f, err := parse(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return f, nil
}

func parse(data []byte) (*File, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, err
	}
	// The version is read first, since a later one may give any key another type.
	var head struct {
		Version int             `json:"version"`
		Runs    json.RawMessage `json:"runs"`
	}
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(data, &head); {
	case errors.As(err, &syntax):
		return nil, fmt.Errorf("line %d: not JSON: %w", 1+bytes.Count(data[:syntax.Offset], []byte("\n")), err)
	case head.Version > Version:
		return nil, fmt.Errorf("the results have version %d, and this ftbench reads up to version %d", head.Version, Version)
	case err != nil || head.Version < 1 || head.Runs == nil:
		return nil, errors.New(`not the results of ftbench suite: they have the keys "version" and "runs"`)
	}
	var f File
	if err := json.Unmarshal(data, &f); err != nil {
		return nil, err
	}
	return &f, f.check()
}

func (f *File) check() error {
	type slot struct {
		Case
		round int
	}
	seen := map[slot]bool{}
	for i, r := range f.Runs {
		var fault string
		switch {
		case r.Ranks < 1 || r.Kills < 0 || r.Kills >= r.Ranks:
			fault = fmt.Sprintf("has %d ranks and %d kills", r.Ranks, r.Kills)
		case r.Error == "" && (r.Value <= 0 || r.WallSeconds <= 0):
			fault = "has neither an error nor a positive value and wall_seconds"
		case !slices.Contains(Measures, r.Measure):
			fault = fmt.Sprintf("has the unknown measure %q", r.Measure)
		case !slices.Contains(Variants, r.Variant):
			fault = fmt.Sprintf("has the unknown variant %q", r.Variant)
		case seen[slot{r.Case, r.Round}]:
			fault = fmt.Sprintf("repeats round %d", r.Round)
		default:
			seen[slot{r.Case, r.Round}] = true
			continue
		}
		return fmt.Errorf("run %d (%v) %s", i+1, r.Case, fault)
	}
	return nil
}
