package remote

import (
	"io"
	"os"
	"strings"
	"testing"
	"time"
)

func openOutputPipe(t *testing.T) (*outputPipe, *os.File) {
	t.Helper()
	read, write, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	o := newOutputPipe(read)
	t.Cleanup(func() {
		o.close()
		_ = write.Close()
	})
	return o, write
}

func TestALateReaderHearsAllThatACommandWrote(t *testing.T) {
	for name, held := range map[string]bool{"closed": false, "held open by another process": true} {
		t.Run(name, func(t *testing.T) {
			o, write := openOutputPipe(t)
			want := strings.Repeat("output ", 300)
			if _, err := write.WriteString(want); err != nil {
				t.Fatal(err)
			}
			if !held {
				_ = write.Close()
			}
			o.commandEnded()
			select {
			case <-o.heard:
				t.Fatal("the pipe counts as heard, but nothing was read")
			case <-time.After(2 * drainLimit):
			}
			var got Tail
			go func() { _, _ = io.CopyBuffer(&got, o, make([]byte, 7)) }()
			if <-o.heard; got.String() != want {
				t.Errorf("%d of %d bytes were heard", len(got.String()), len(want))
			}
		})
	}
}

func TestAPipeIsHeardThoughAnotherProcessKeepsWriting(t *testing.T) {
	o, write := openOutputPipe(t)
	o.commandEnded()
	time.Sleep(2 * drainLimit)
	chunk := make([]byte, 512)
	for total := 0; total <= pipeBytes; total += len(chunk) {
		if _, err := write.Write(chunk); err != nil {
			t.Fatal(err)
		}
		if _, err := io.ReadFull(o, chunk); err != nil {
			t.Fatal(err)
		}
	}
	select {
	case <-o.heard:
	default:
		t.Error("more than a pipe holds was read, and the pipe does not count as heard")
	}
}
