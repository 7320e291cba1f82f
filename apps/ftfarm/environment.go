package main

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/ftrun/ftrun/apps/ftfarm/internal/cmdfile"
	"github.com/ftrun/ftrun/rank"
)

// Bash exports a function as a variable with this around its name. Some vendors' older
// versions end it with "()".
const functionPrefix, functionSuffix = "BASH_FUNC_", "%%"

// exportedFunctions returns the bodies of those in this process's environment, by name.
func exportedFunctions() map[string]string {
	functions := map[string]string{}
	for _, pair := range os.Environ() {
		variable, body, _ := strings.Cut(pair, "=")
		if name, found := strings.CutPrefix(variable, functionPrefix); found && strings.HasPrefix(body, "() {") {
			functions[strings.TrimSuffix(strings.TrimSuffix(name, functionSuffix), "()")] = body
		}
	}
	return functions
}

// slotOf numbers the ranks of a host from 0. Behind a wrapper that has cleared the
// environment, the numbers still differ, but have gaps. A rank that is alone may have inherited
// the variable from another job's, unless it is known to be launched.
func slotOf(w *rank.World, launched bool) int {
	if slot, err := strconv.Atoi(os.Getenv("FTRUN_LOCAL_RANK")); err == nil && (w.Size() > 1 || launched) {
		return slot
	}
	return w.Rank()
}

// environment returns that of every command of this rank. The functions are those of all
// the job's hosts, since a login by ssh has none of the user's.
func environment(functions map[string]string, slotVariable string, slot int) []string {
	set := map[string]string{"PARALLEL_JOBSLOT": strconv.Itoa(slot + 1)}
	if slotVariable != "" {
		set[slotVariable] = strconv.Itoa(slot)
	}
	own := exportedFunctions()
	for name, body := range functions {
		if own[name] == "" {
			own[name], set[functionPrefix+name+functionSuffix] = body, body
		}
	}
	if len(own) > 0 && !shIsBash() {
		if path, err := memoryFile(startupScript(own)); err == nil {
			set["BASH_ENV"] = path
		}
	}
	// A command is no rank, and a program of ours must not take itself for one.
	env := slices.DeleteFunc(os.Environ(), func(pair string) bool {
		name, _, _ := strings.Cut(pair, "=")
		return set[name] != "" || slices.Contains([]string{"FTRUN_RANK", "FTRUN_SIZE", "FTRUN_LOCAL_RANK", "FTRUN_LOCAL_SIZE"}, name)
	})
	for name, value := range set {
		env = append(env, name+"="+value)
	}
	return env
}

func shIsBash() bool {
	sh, _ := filepath.EvalSymlinks(cmdfile.DefaultShell)
	return filepath.Base(sh) == "bash"
}

// startupScript is for BASH_ENV. Dash drops the variables that hold functions, so a bash
// that it starts gets them from this script, which then gives way to the user's own.
func startupScript(functions map[string]string) string {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
	var script strings.Builder
	for _, name := range slices.Sorted(maps.Keys(functions)) {
		fmt.Fprintf(&script, "builtin declare -F -- %[1]s >/dev/null || { builtin eval %[2]s && builtin export -f -- %[1]s; }\n",
			quote(name), quote("function "+name+" "+functions[name]))
	}
	if users := os.Getenv("BASH_ENV"); users != "" {
		fmt.Fprintf(&script, "BASH_ENV=%s\nif [ -e \"$BASH_ENV\" ]; then . \"$BASH_ENV\"; fi\n", quote(users))
	} else {
		script.WriteString("unset BASH_ENV\n")
	}
	return script.String()
}
