package scheduler

import (
	"fmt"
	"io"
	"os"
	"sync"
)

// spoolBytes is how much of a job's output waits in memory. The rest waits on disk.
const spoolBytes = 32 << 20

// A spool keeps output until its task has ended and its turn has come.
type spool struct {
	effects Effects
	failed  func(error)
	// memory counts the bytes kept there, up to limit.
	memory, limit int
	// file is nil until it is needed. It has no name, and consists of pages of ChunkBytes,
	// of which vacant lists the free ones.
	file   func() (*os.File, error)
	pages  int64
	vacant []int64
}

// An output is the standard output and error of one attempt.
type output [Value]block

func (o output) size() (size int) {
	for _, b := range o {
		for _, p := range b {
			size += p.size
		}
	}
	return size
}

// A block is one stream of one attempt.
type block []*piece

// A piece is in memory, or else in a page of a file once stored has closed.
type piece struct {
	size int
	data []byte

	file   func() (*os.File, error)
	offset int64
	stored chan struct{}
	err    error
	// A page is vacant when both its write and its block are done with it.
	users int
}

func createSpoolFile() (*os.File, error) {
	file, err := os.CreateTemp("", "ftrun-output-")
	if err == nil {
		err = os.Remove(file.Name())
	}
	return file, err
}

// add appends at most ChunkBytes to a block, and calls stored when it can take more.
func (s *spool) add(b *block, data []byte, stored func()) {
	if len(data) == 0 {
		stored()
		return
	}
	if s.memory+len(data) <= s.limit {
		s.memory += len(data)
		*b = append(*b, &piece{size: len(data), data: data})
		stored()
		return
	}
	if s.file == nil {
		s.file = sync.OnceValues(createSpoolFile)
	}
	p := &piece{file: s.file, offset: s.takePage(), size: len(data), stored: make(chan struct{}), users: 2}
	*b = append(*b, p)
	s.effects.Go(func() error {
		defer close(p.stored)
		file, err := p.file()
		if err == nil {
			_, err = file.WriteAt(data, p.offset)
		}
		if err != nil {
			p.err = fmt.Errorf("cannot keep a task's output on the launcher's host, where TMPDIR says the place: %w", err)
		}
		return p.err
	}, func(err error) {
		if s.release(p); err != nil {
			s.failed(err)
		}
		stored()
	})
}

func (s *spool) takePage() (offset int64) {
	if n := len(s.vacant); n > 0 {
		offset, s.vacant = s.vacant[n-1], s.vacant[:n-1]
		return offset
	}
	s.pages++
	return (s.pages - 1) * ChunkBytes
}

func (s *spool) release(p *piece) {
	if p.users--; p.users == 0 {
		s.vacant = append(s.vacant, p.offset)
	}
}

// free empties a block that nothing reads any more.
func (s *spool) free(b *block) {
	for _, p := range *b {
		if s.memory -= len(p.data); p.file != nil {
			s.release(p)
		}
	}
	*b = nil
}

// close gives up the file, once the last block has been printed.
func (s *spool) close(printed <-chan struct{}) {
	if open := s.file; open != nil {
		s.effects.Go(func() error {
			<-printed
			file, err := open()
			if err != nil {
				return err
			}
			return file.Close()
		}, func(error) {})
	}
}

// WriteTo may run on any goroutine, and may block.
func (b block) WriteTo(out io.Writer) (total int64, err error) {
	var page []byte
	for _, p := range b {
		data := p.data
		if p.file != nil {
			if page == nil {
				page = make([]byte, ChunkBytes)
			}
			data = page[:p.size]
			if err := p.read(data); err != nil {
				return total, err
			}
		}
		n, err := out.Write(data)
		if total += int64(n); err != nil {
			return total, err
		}
	}
	return total, nil
}

func (p *piece) read(into []byte) error {
	if <-p.stored; p.err != nil {
		return p.err
	}
	file, _ := p.file() // it has been written
	_, err := file.ReadAt(into, p.offset)
	return err
}
