package remote

import (
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/launcher/internal/hosts"
)

var hostB = hosts.Host{Name: "b", Via: hosts.SSH}

func command(t *testing.T, ssh string, h hosts.Host, ftrun string, args ...string) *exec.Cmd {
	t.Helper()
	starter, err := NewStarter(ssh)
	if err != nil {
		t.Fatal(err)
	}
	cmd, err := starter.plan(t.Context(), h, ftrun, args...).command(false)
	if err != nil {
		t.Fatal(err)
	}
	return cmd
}

// loginShell is an --ssh command that hands the remote command to a shell, as sshd does.
func loginShell(shell string) string { return `sh -c 'exec ` + shell + ` -c "$2"' ssh` }

func forEachShell(t *testing.T, test func(t *testing.T, ssh string)) {
	for _, shell := range []string{"sh", "bash", "zsh", "tcsh", "fish"} {
		t.Run(shell, func(t *testing.T) {
			if _, err := exec.LookPath(shell); err != nil {
				t.Skip(err)
			}
			t.Setenv("HOME", t.TempDir())
			test(t, loginShell(shell))
		})
	}
}

func TestEveryShellReadsWordsBack(t *testing.T) {
	words := []string{"", " ", "a b", "'", `"`, `\`, `\\`, `\'`, "$HOME", "`id`", "$(id)", "!!", "a!b", "*", "~", "=ls", "%1", "{a,b}", "#", ";", "\t", "é", "-n"}
	printf, err := exec.LookPath("printf")
	if err != nil {
		t.Fatal(err)
	}
	program := filepath.Join(t.TempDir(), `it's a "$path" \!`, "printf")
	if err := errors.Join(os.Mkdir(filepath.Dir(program), 0o700), os.Symlink(printf, program)); err != nil {
		t.Fatal(err)
	}
	forEachShell(t, func(t *testing.T, ssh string) {
		out, err := command(t, ssh, hostB, program, append([]string{`%s\n`}, words...)...).Output()
		if want := strings.Join(words, "\n") + "\n"; err != nil || string(out) != want {
			t.Errorf("got %q, %v; want %q", out, err, want)
		}
	})
}

func TestFailedStartsAreExplained(t *testing.T) {
	check := func(t *testing.T, ssh, ftrun string, status int, parts ...string) {
		t.Helper()
		starter, err := NewStarter(ssh)
		if err != nil {
			t.Fatal(err)
		}
		login := starter.Start(hostB, time.Minute, ftrun)
		<-login.Done
		got := login.Err
		for _, part := range append(parts, "host b") {
			if got.Status != status || !strings.Contains(got.Error(), part) {
				t.Errorf("got status %d and %q, want %d and %q", got.Status, got, status, part)
			}
		}
	}
	forEachShell(t, func(t *testing.T, ssh string) {
		check(t, ssh, "/no such/ftrun", 127, "/no such/ftrun is missing")
		check(t, ssh, "/dev/null", 126, "/dev/null cannot be run")
	})
	check(t, `sh -c 'seq 9999 >&2; echo Permission denied >&2; exit 255'`, "/ftrun", 1, "without a prompt", "9999; Permission denied")
	check(t, "/no/such/ssh", "/ftrun", 1, "/no/such/ssh")
	check(t, "true", "/ftrun", 1, "without running /ftrun")
}

func TestSSHCommandLine(t *testing.T) {
	program := installSSH(t, "")
	spaced, rsh := filepath.Join(t.TempDir(), "Jo's remote shell"), filepath.Join(filepath.Dir(program), "rsh")
	if err := errors.Join(os.Symlink(program, spaced), os.Symlink(program, rsh)); err != nil {
		t.Fatal(err)
	}
	for ssh, want := range map[string][]string{
		"":                          slices.Concat([]string{program}, sshOptions, []string{noRemoteCommand}),
		`ssh  -F "my config"`:       slices.Concat([]string{program, "-F", "my config"}, sshOptions, []string{noRemoteCommand}),
		`rsh a\ b '' "\"\x" '$x\'y`: {rsh, "a b", "", `"\x`, `$x\y`},
		spaced:                      {spaced},
	} {
		got := command(t, ssh, hosts.Host{Name: "::1", User: "me", Via: hosts.SSH}, "/ftrun").Args
		if !slices.Equal(got[:len(got)-1], slices.Concat([]string{"/bin/sh", "-c", ignoreSignalsScript}, want, []string{"me@::1"})) {
			t.Errorf("--ssh %q gave %q", ssh, got)
		}
	}
	for _, ssh := range []string{" ", "''", "ssh 'open", `ssh \`} {
		if _, err := NewStarter(ssh); err == nil {
			t.Errorf("--ssh %q was accepted", ssh)
		}
	}
	if _, err := (Starter{ssh: []string{"rsh"}}).plan(t.Context(), hostB, "/two\nlines").command(false); err == nil {
		t.Error("a line break was accepted")
	}
}

func TestGreetingSkipsLoginNoise(t *testing.T) {
	for _, noise := range []string{"", "Welcome!\n", "no newline", Greeting[:5]} {
		r := bufio.NewReader(strings.NewReader(noise + Greeting + "rest"))
		err := skipGreeting(r)
		if rest, _ := io.ReadAll(r); err != nil || string(rest) != "rest" {
			t.Errorf("after %q: %v, then %q", noise, err, rest)
		}
	}
	if err := skipGreeting(bufio.NewReader(strings.NewReader("bye\n"))); !errors.Is(err, io.EOF) {
		t.Errorf("an early end gave %v", err)
	}
	if err := skipGreeting(bufio.NewReader(strings.NewReader(strings.Repeat("y", maxNoiseBytes) + Greeting))); err == nil {
		t.Error("endless noise was skipped")
	}
}
