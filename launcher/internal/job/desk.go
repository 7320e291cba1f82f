package job

import (
	"time"

	"github.com/ftrun/ftrun/internal/control"
	"github.com/ftrun/ftrun/internal/desk"
	"github.com/ftrun/ftrun/launcher/internal/link"
)

// office is the desk.Office of a job.
type office struct{ *job }

func (o office) Reply(number int, reply desk.Reply) {
	if r := o.ranks[number]; !r.gone && r.host.state == hostRunning {
		r.host.outbox.Send(link.ToAgent{Rank: &link.Addressed{Rank: number, Message: control.ToRank{Desk: &reply}}})
	}
}

func (o office) Warn(text string) { o.log.Warn().Msg(text) }

func (o office) Print(stderr bool, data []byte, written func()) {
	stream := link.Stdout
	if stderr {
		stream = link.Stderr
	}
	o.console.Print(stream, data)
	if written != nil {
		o.when(written, o.console.Drain(stream))
	}
}

func (o office) After(delay time.Duration, f func()) { o.after(delay, f) }

func (o office) Host(number int) string { return o.ranks[number].host.Name }

func (j *job) closeDesk() { j.checkWritten(j.desk.Close()) }

// deskStatus is the desk's part of the status line.
func (j *job) deskStatus() string { return "" }
