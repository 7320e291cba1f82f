// Package report turns results into Markdown that also reads well in a terminal,
// and sets ftrun beside its peers.
package report

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ftrun/ftrun/bench/internal/results"
)

// Markdown returns the whole report. The cost of fault tolerance comes last, where
// a terminal leaves it in view.
func Markdown(f *results.File) string {
	var out strings.Builder
	writeSetting(&out, f)
	for _, t := range []table{
		messageTable(f), countTable(f), collectiveTable(f), rowTable(f), ulfmTable(f), floorTable(f), bindingTable(f), programTable(f),
		phaseTable(f), delayTable(f), mapByTable(f), treeTable(f), detectorTable(f),
		detectionTable(f), tokenTable(f), crashTable(f), overheadTable(f),
	} {
		t.write(&out)
	}
	if failed := f.Failed(); len(failed) > 0 {
		out.WriteString("\n## Failed runs\n")
		for _, run := range failed {
			text := strings.TrimSpace(shellLine(run.Command) + "\n" + run.Error)
			fmt.Fprintf(&out, "\n%v, round %d:\n\n    %s\n", run.Case, run.Round, strings.ReplaceAll(text, "\n", "\n    "))
		}
	}
	return out.String()
}

// Hardware describes the machine in a few words.
func Hardware(m results.Machine) string {
	text := fmt.Sprintf("%s, %d cores", cmp.Or(m.CPU, m.Arch), m.Cores)
	if m.Cluster {
		text = "a cluster, launched from " + text
	}
	return text
}

func writeSetting(out *strings.Builder, f *results.File) {
	item := func(format string, args ...any) { fmt.Fprintf(out, "- "+format+"\n", args...) }
	m, failed := f.Machine, len(f.Failed())
	out.WriteString("# ftbench suite\n\n")
	item("Command: `%s`", shellLine(f.Command))
	item("Started: %s, for %v", f.Started.Format("2006-01-02 15:04 MST"), time.Duration(f.Seconds)*time.Second)
	item("Runs: %d passed their checks, %d failed", len(f.Runs)-failed, failed)
	item("Hardware: %s, %.1f GiB", Hardware(m), float64(m.MemoryBytes)/(1<<30))
	system := fmt.Sprintf("%s/%s %s", m.OS, m.Arch, m.Kernel)
	if m.Load > 0 {
		system += fmt.Sprintf(", load average %.2f at the start", m.Load)
	}
	item("System: %s", system)
	software := f.Software.Ftrun + ", ftbench built with " + f.Software.Go
	for _, part := range []struct{ name, version string }{
		{"Open MPI", f.Software.OpenMPI}, {"C library", f.Software.CLibrary},
		{"Python", f.Software.Python}, {"NumPy", f.Software.NumPy}, {"mpi4py", f.Software.MPI4Py},
	} {
		if part.version != "" {
			software += ", " + part.name + " " + part.version
		}
	}
	item("Software: %s", software)
	workload := fmt.Sprintf("UTS tree %s, Kronecker graph of scale %d, %d scatter tasks", f.Workload.Tree, f.Workload.Scale, f.Workload.Tasks)
	if f.Workload.Keys > 0 {
		workload += fmt.Sprintf(", %d updates of %d keys", f.Workload.Updates, f.Workload.Keys)
	}
	item("Workload: %s", workload)
	if !f.Complete {
		item("**The suite did not finish.**")
	}
	if f.Quick {
		item("**A quick suite checks results. Its times mean nothing.**")
	}
	oversubscribed := func(run results.Run) bool { return run.Variant.UsesMPI() && run.Ranks > m.Cores }
	if !m.Cluster && slices.ContainsFunc(f.Runs, oversubscribed) {
		item("Jobs of more than %d ranks share cores. Open MPI polls while it waits, so its figures there also reflect that.", m.Cores)
	}
	for i, note := range f.Notes {
		if !slices.Contains(f.Notes[:i], note) {
			item("%s", strings.Join(strings.Fields(note), " "))
		}
	}
	out.WriteString("\nft and fs are the fault-tolerant and the failure-sensitive detector. A figure is a median\n" +
		"with the (range) of its runs. A ratio is the median over rounds, with its [interval].\n" +
		"The peers run over TCP, as ftrun does, except in the column of shared memory.\n")
	if slices.ContainsFunc(f.Runs, func(run results.Run) bool { return run.Variant == results.Tree }) {
		out.WriteString("ft and fs pass a token around a ring. tree counts in waves up a tree, and survives crashes as ft does.\n")
	}
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellLine returns a command as one would paste it into a shell.
func shellLine(command []string) string {
	words := make([]string, len(command))
	for i, word := range command {
		if words[i] = word; !plainWord.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}
