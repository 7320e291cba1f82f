package remote

import (
	"io"
	"net"
	"os"
	"testing"
)

func TestCallbackTakesOnlyTheAgent(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := &callback{listener: listener, agentPassword: "right", launcherPassword: "reply"}
	input, closeInput, _ := os.Pipe()
	heard, output, _ := os.Pipe()
	go c.serve(input, output)
	call := func(password string) net.Conn {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = conn.Close() })
		_, _ = io.WriteString(conn, password)
		return conn
	}
	call("")
	if got, _ := io.ReadAll(call("wrong")); len(got) > 0 {
		t.Errorf("a stranger got %q", got)
	}
	agent := call("right")
	if err := expect(agent, "reply"); err != nil {
		t.Error(err)
	}
	_ = closeInput.Close()
	if got, err := io.ReadAll(heard); len(got) > 0 || err != nil {
		t.Errorf("the launcher got %q, %v", got, err)
	}
}
