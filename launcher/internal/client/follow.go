package client

import (
	"bytes"
	"context"
	"errors"
	"os"

	"golang.org/x/sync/semaphore"

	"github.com/ftrun/ftrun/internal/jobdir"
	"github.com/ftrun/ftrun/launcher/internal/console"
	"github.com/ftrun/ftrun/launcher/internal/jobfiles"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// waitingBytes bounds the output that waits for a slow reader.
const waitingBytes = 8 << 20

// A printer shows a job's journal, as a launcher without a directory would have shown the job.
type printer struct {
	console  *console.Console
	follower jobdir.Follower
	room     *semaphore.Weighted
	// block gathers the output of consecutive tasks, on one stream.
	block       bytes.Buffer
	blockStream link.Stream
	// end is set once the job's last record has been read.
	end *jobdir.End
}

func newPrinter(j *jobfiles.Job, statusLine bool) *printer {
	// Without a directory for the ranks' files, this cannot fail. Their number is only to say that
	// there may be several.
	c, _ := console.New(os.Stdout, os.Stderr, console.Options{Ranks: 2, Tag: j.TagOutput, Status: statusLine})
	return &printer{console: c, follower: jobdir.Follower{Dir: j.State}, room: semaphore.NewWeighted(waitingBytes)}
}

// catchUp prints what is new. An error of the directory's may pass, unless it is fatal.
func (p *printer) catchUp() (fatal error) {
	for more := true; more && len(p.console.Failed()) == 0; {
		var err error
		more, err = p.follower.Read(p.print)
		if p.flush(); errors.Is(err, jobdir.ErrDamaged) {
			return err
		}
	}
	return nil
}

func (p *printer) print(r jobdir.Record) {
	switch {
	case p.end != nil:
		// A successor that finds the job over says so once more.
	case r.Output != nil:
		p.printOutput(r.Output)
	case r.Launch != nil && !r.Launch.Added:
		p.flush()
		p.console.Restart()
	case r.End != nil:
		p.drain()
		p.console.Result(r.End.Result)
		p.end = r.End
	}
}

func (p *printer) printOutput(o *jobdir.Output) {
	stream := link.Stdout
	if o.Stderr {
		stream = link.Stderr
	}
	if o.From != jobdir.FromTask || stream != p.blockStream || p.block.Len() >= link.WindowBytes {
		p.flush()
	}
	switch o.From {
	case jobdir.FromTask:
		p.blockStream = stream
		p.block.Write(o.Data)
	case jobdir.FromFtrun:
		_, _ = p.console.Write(o.Data)
	default:
		size := min(int64(len(o.Data)), waitingBytes)
		_ = p.room.Acquire(context.Background(), size)
		p.console.Output(link.Output{Rank: o.From, Stream: stream, Data: o.Data}, func() { p.room.Release(size) })
	}
}

// flush leaves a failure to the console to tell.
func (p *printer) flush() {
	if p.block.Len() > 0 && <-p.console.Block(p.blockStream, &p.block) != nil {
		p.block.Reset()
	}
}

// drain returns once all that has been read is written.
func (p *printer) drain() {
	p.flush()
	<-p.console.Drain(link.Stdout)
	<-p.console.Drain(link.Stderr)
}
