package whole

import (
	"time"

	"github.com/ftrun/ftrun/rank"
)

// Play is a rank's function on real processes. It calls atBorder between any two calls of
// the program, with a number that counts from 1.
func (p Program) Play(w *rank.World, dir string, atBorder func(number int)) error {
	return p.play(w, dir, &process{atBorder: atBorder})
}

// A process is the observer of a real rank, which only its answer judges.
type process struct {
	borders  int
	atBorder func(int)
}

func (p *process) border() {
	p.borders++
	p.atBorder(p.borders)
}

func (*process) lasts(d time.Duration) time.Duration { return min(d/20, 20*time.Millisecond) }
func (p *process) sleep(d time.Duration)             { time.Sleep(p.lasts(d)) }

func (*process) entersRun(*node, uint64, string, int) func(error) { return func(error) {} }

func (*process) atWork()                        {}
func (*process) beforeSend()                    {}
func (*process) count(string)                   {}
func (*process) returned(*node, uint64, uint64) {}
func (*process) caught(uint64, string, error)   {}
func (*process) joins(uint64)                   {}
func (*process) lives(int) bool                 { return false }
func (*process) inPart()                        {}
func (*process) beforeSplit()                   {}
func (*process) mustHaveSaved(int)              {}
func (*process) entersStage() func()            { return func() {} }
func (*process) resumed(int)                    {}
func (*process) sendsKeyed()                    {}
func (*process) handlesKeyed()                  {}
func (*process) runsTask(string)                {}
func (*process) logged(string, bool)            {}
