package remote

import (
	"os/exec"
	"slices"
	"testing"
)

func TestABannerThatIsReadLateIsNoComplaint(t *testing.T) {
	const login = `printf 'Welcome\nAuthorised users only' >&2; printf %s "$0"; read request; echo trouble >&2`
	greeted := make(chan struct{})
	var lines []Line
	s, err := startSession(plan{command: func(bool, ...string) (*exec.Cmd, error) { return exec.Command("sh", "-c", login, Greeting), nil }}, false, func(line Line) {
		<-greeted
		lines = append(lines, line)
	})
	if err == nil {
		err = s.awaitGreeting()
	}
	if close(greeted); err != nil {
		t.Fatal(err)
	}
	_ = s.Stdin.Close()
	_, _ = s.Stdout.Read(make([]byte, 1))
	<-s.Heard
	if want := []Line{{Text: "Welcome"}, {Text: "Authorised users only"}, {Text: "trouble", Complaint: true}}; !slices.Equal(lines, want) {
		t.Errorf("got %+v", lines)
	}
}
