package results

import (
	"cmp"
	"fmt"
	"strings"
)

// Merge adds the runs of another suite on the same machine. They get rounds of
// their own, so that no ratio is taken between two suites.
func (f *File) Merge(other *File) error {
	machine := other.Machine
	machine.Load = f.Machine.Load
	mine, theirs := f.Software.filledFrom(other.Software), other.Software.filledFrom(f.Software)
	work, otherWork := f.Workload, other.Workload
	// A suite from before version 4 has no count, and so agrees with any.
	if work.Keys == 0 {
		work.Keys, work.Updates = otherWork.Keys, otherWork.Updates
	} else if otherWork.Keys == 0 {
		otherWork.Keys, otherWork.Updates = work.Keys, work.Updates
	}
	switch {
	case machine != f.Machine:
		return fmt.Errorf("the machines differ: %+v and %+v", f.Machine, other.Machine)
	case mine != theirs:
		return fmt.Errorf("the software differs: %+v and %+v", mine, theirs)
	case work != otherWork || f.Quick != other.Quick:
		return fmt.Errorf("the workloads differ: %+v and %+v, or only one suite was quick", f.Workload, other.Workload)
	}
	rounds := 0
	for _, run := range f.Runs {
		rounds = max(rounds, run.Round)
	}
	for _, run := range other.Runs {
		run.Round += rounds
		f.Runs = append(f.Runs, run)
	}
	f.Version, f.Software, f.Workload = max(f.Version, other.Version), mine, work
	f.Seconds, f.Complete = f.Seconds+other.Seconds, f.Complete && other.Complete
	f.Notes = append(append(f.Notes, "Joined with: `"+strings.Join(other.Command, " ")+"`"), other.Notes...)
	return nil
}

// filledFrom takes from other the versions of what took no part here, which agrees with any.
func (s Software) filledFrom(other Software) Software {
	s.OpenMPI, s.CLibrary = cmp.Or(s.OpenMPI, other.OpenMPI), cmp.Or(s.CLibrary, other.CLibrary)
	s.Python, s.NumPy, s.MPI4Py = cmp.Or(s.Python, other.Python), cmp.Or(s.NumPy, other.NumPy), cmp.Or(s.MPI4Py, other.MPI4Py)
	return s
}
