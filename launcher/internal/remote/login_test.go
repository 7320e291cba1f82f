package remote

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ftrun/ftrun/internal/rig/testjob"
)

const greet = `printf '\001ftrun agent\n'; exec cat`

// installSSH puts a script on PATH as ssh, and returns its path. It keeps a line
// for each login in the file "$0.calls".
func installSSH(t *testing.T, script string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "ssh")
	if err := os.WriteFile(path, []byte("#!/bin/sh\ncase $* in *-G*) exit 255; esac\necho >>\"$0.calls\"\n"+script), 0o700); err != nil {
		t.Fatal(err)
	}
	t.Setenv("PATH", filepath.Dir(path)+":"+os.Getenv("PATH"))
	return path
}

func TestLogins(t *testing.T) {
	const drop = `echo 'kex_exchange_identification: Connection closed by remote host' >&2; exit 255`
	for name, c := range map[string]struct {
		script, failure string
		calls           int
		unreachable     bool
	}{
		"an old ssh":         {`case $* in *RemoteCommand*) echo 'command-line: line 0: Bad configuration option: remotecommand' >&2; exit 255; esac; ` + greet, "", 2, false},
		"a bad ssh_config":   {`echo 'config: line 3: Bad configuration option: remotecommand' >&2; exit 255`, "line 3", 2, true},
		"dropped twice":      {`[ $(wc -l <"$0.calls") -gt 2 ] || { ` + drop + `; }; ` + greet, "", 3, false},
		"a dead target":      {`echo 'channel 0: open failed: connect failed' >&2; ` + drop, "open failed", 1, true},
		"a login that quits": {`echo 'Your account has expired'; exit 1`, "has expired", 1, false},
		"no ftrun":           {`exit 127`, "is missing", 1, false},
	} {
		t.Run(name, func(t *testing.T) {
			path := installSSH(t, c.script)
			login := startLogin(t, time.Minute)
			<-login.Done
			if err := login.Err; (err == nil) != (c.failure == "") || err != nil && (!strings.Contains(err.Message, c.failure) || err.Unreachable != c.unreachable) {
				t.Errorf("got %#v, want %q", err, c.failure)
			}
			if calls, _ := os.ReadFile(path + ".calls"); len(calls) != c.calls {
				t.Errorf("ssh ran %d times, want %d", len(calls), c.calls)
			}
		})
	}
}

func TestALoginThatHangsShowsWhatItPrinted(t *testing.T) {
	testjob.SkipSlow(t)
	installSSH(t, `echo 'Your quota is full' >&2; printf 'Accept the new terms? '; exec sleep 600`)
	login := startLogin(t, 3*time.Second)
	<-login.Done
	for _, part := range []string{"host b", "did not answer within 3s", "quota is full", "new terms?"} {
		if login.Err == nil || !strings.Contains(login.Err.Message, part) {
			t.Errorf("%v lacks %q", login.Err, part)
		}
	}
}

func startLogin(t *testing.T, limit time.Duration) *Login {
	t.Helper()
	starter, err := NewStarter("")
	if err != nil {
		t.Fatal(err)
	}
	login := starter.Start(hostB, limit, "/ftrun")
	t.Cleanup(login.Cancel)
	return login
}
