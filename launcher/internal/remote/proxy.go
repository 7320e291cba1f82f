package remote

import (
	"context"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// configLimit bounds ssh's reading of its configuration, which may run commands.
const configLimit = 5 * time.Second

// proxyOptions reports whether ssh reaches a host through a proxy, and returns the
// options that keep ssh's connection to a bastion from becoming a shared one. ssh
// passes no -o to the ssh that it runs for ProxyJump, so we write that command out.
func (s Starter) proxyOptions(ctx context.Context, destination string) (options []string, proxied bool) {
	target := sshConfig(ctx, slices.Concat(s.ssh, []string{"-G", destination}))
	jumps := target["proxyjump"]
	if jumps == "" {
		return nil, target["proxycommand"] != ""
	}
	ssh := []string{s.ssh[0]}
	for i, word := range s.ssh {
		switch {
		case word == "-F" && i+1 < len(s.ssh):
			ssh = append(ssh, word, s.ssh[i+1])
		case strings.HasPrefix(word, "-F"):
			ssh = append(ssh, word)
		}
	}
	const mostHops = 8
	if command, owns := jumpCommand(ctx, ssh, strings.Split(jumps, ","), mostHops); owns {
		options = []string{"-oProxyCommand=" + command}
	}
	return options, true
}

// jumpCommand returns the ProxyCommand for a chain of jumps, and whether one of them
// would own a shared connection that ends with it.
func jumpCommand(ctx context.Context, ssh, jumps []string, hops int) (command string, owns bool) {
	last, earlier := jumpWords(jumps[len(jumps)-1]), jumps[:len(jumps)-1]
	config := sshConfig(ctx, slices.Concat(ssh, []string{"-G"}, last))
	owns = strings.HasPrefix(config["controlmaster"], "auto") || config["controlmaster"] == "true"
	owns = owns && config["controlpersist"] == "no"
	if len(earlier) == 0 && config["proxyjump"] != "" {
		earlier = strings.Split(config["proxyjump"], ",")
	}
	words := append(slices.Clone(ssh), "-oControlMaster=no", "-oBatchMode=yes")
	if len(earlier) > 0 && hops > 0 {
		inner, innerOwns := jumpCommand(ctx, ssh, earlier, hops-1)
		words, owns = append(words, "-oProxyCommand="+inner), owns || innerOwns
	}
	before, err := shellLine(words)
	after, errAfter := shellLine(last)
	escape := strings.NewReplacer("%", "%%").Replace
	return escape(before) + " -W '[%h]:%p' " + escape(after), owns && err == nil && errAfter == nil
}

// jumpWords turns "[user@]host[:port]" into ssh's arguments.
func jumpWords(jump string) []string {
	var words []string
	jump = strings.TrimPrefix(jump, "ssh://")
	if colon := strings.LastIndexByte(jump, ':'); colon > strings.LastIndexAny(jump, "]@") {
		words, jump = []string{"-p", jump[colon+1:]}, jump[:colon]
	}
	return append(words, strings.NewReplacer("[", "", "]", "").Replace(jump))
}

// sshConfig returns the settings that ssh -G prints. Before OpenSSH 6.8 there are none.
func sshConfig(ctx context.Context, line []string) map[string]string {
	ctx, cancel := context.WithTimeout(ctx, configLimit)
	defer cancel()
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	cmd.WaitDelay = time.Second
	out, _ := cmd.Output()
	config := map[string]string{}
	for setting := range strings.Lines(string(out)) {
		if key, value, _ := strings.Cut(strings.TrimSpace(setting), " "); value != "none" {
			config[key] = value
		}
	}
	return config
}
