package console

import (
	"errors"
	"io"

	"github.com/ftrun/ftrun/launcher/internal/link"
)

// tasks is the source of all blocks, so that nothing is put between two of them.
var tasks = source{rank: -3}

// Block copies the output of a map's task to a stream, unchanged and with nothing
// in between, however large it is. The channel says when that is done, and how it went.
func (c *Console) Block(stream link.Stream, block io.WriterTo) <-chan error {
	if stream == link.Stdout {
		c.hideStatusBeforeStdout()
	}
	written := make(chan error, 1)
	c.sinks[stream].enqueue(func(s *sink) {
		tag := s.tag
		s.tag = false
		_, err := block.WriteTo(blockWriter{s})
		s.tag = tag
		written <- err
	}, nil)
	return written
}

type blockWriter struct{ *sink }

func (w blockWriter) Write(data []byte) (int, error) {
	w.emit(tasks, data)
	if w.flush(); w.broken {
		return 0, errors.New("the stream takes no more")
	}
	return len(data), nil
}
