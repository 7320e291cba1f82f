package remote

import (
	"io"
	"os"
	"strings"
	"testing"
	"time"
)

func openOutlet(t *testing.T) (*outlet, *os.File) {
	t.Helper()
	read, write, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	o := newOutlet(read)
	t.Cleanup(func() {
		o.close()
		_ = write.Close()
	})
	return o, write
}

func TestALateReaderHearsAllThatACommandWrote(t *testing.T) {
	for name, held := range map[string]bool{"closed": false, "held open by another process": true} {
		t.Run(name, func(t *testing.T) {
			o, write := openOutlet(t)
			want := strings.Repeat("last words ", 300)
			if _, err := write.WriteString(want); err != nil {
				t.Fatal(err)
			}
			if !held {
				_ = write.Close()
			}
			o.commandEnded()
			select {
			case <-o.heard:
				t.Fatal("the outlet counts as heard, but nothing was read")
			case <-time.After(2 * lastWords):
			}
			var got Tail
			go func() { _, _ = io.CopyBuffer(&got, o, make([]byte, 7)) }()
			if <-o.heard; got.String() != want {
				t.Errorf("%d of %d bytes were heard", len(got.String()), len(want))
			}
		})
	}
}

func TestAnOutletIsHeardThoughAnotherProcessKeepsWriting(t *testing.T) {
	o, write := openOutlet(t)
	o.commandEnded()
	time.Sleep(2 * lastWords)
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
		t.Error("more than a pipe holds was read, and the outlet does not count as heard")
	}
}
