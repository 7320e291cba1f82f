package scheduler

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// keepOutput answers a task that expects to be cut short. In a job of one rank, which
// may have no launcher to outlive it, the output is printed at once.
func (m *mapState) keepOutput(t *task, stored func()) {
	t.keep, m.keeping = true, true
	if len(m.Hosts) > 1 || m.Ledger != nil {
		stored()
		return
	}
	printed := &task{label: t.label, output: t.output}
	t.output = output{}
	m.writer.print(printed, nil, func(err error) {
		m.discard(printed)
		m.written(err)
		stored()
	})
}

// interrupt puts by the output of an attempt whose rank has died, if that has asked for it.
func (m *mapState) interrupt(t *task) {
	if t.keep && t.output.size() > 0 {
		m.dropKept(t.label.Task)
		m.kept[t.label.Task], t.output = &task{label: t.label, output: t.output}, output{}
	}
	m.discard(t)
}

func (m *mapState) dropKept(number int) {
	if t := m.kept[number]; t != nil {
		delete(m.kept, number)
		m.discard(t)
	}
}

// printUnfinished ends a map that was cut short after a task had asked to keep its
// output. It prints that, and the output of ended tasks which no later job would print.
func (m *mapState) printUnfinished() {
	if m.stage != assigning || !m.keeping {
		return
	}
	for _, w := range m.workers {
		for _, t := range w.tasks {
			m.interrupt(t)
		}
	}
	tasks := maps.Clone(m.kept)
	for _, h := range m.hosts {
		for _, t := range h.doubtful {
			tasks[t.label.Task] = t
		}
	}
	for number, t := range m.early {
		if !t.held {
			tasks[number] = t
		}
	}
	for _, number := range slices.Sorted(maps.Keys(tasks)) {
		m.writer.print(tasks[number], nil, func(error) {})
	}
}

// Running describes the tasks that are running, by map and then by rank.
func (s *Scheduler) Running() (lines []string) {
	for _, m := range s.maps {
		if m.stage != assigning {
			continue
		}
		for _, w := range m.workers {
			for _, t := range w.tasks {
				if t.running {
					lines = append(lines, fmt.Sprintf("rank %d on %s has been running %s for %v", w.rank, t.host, t.label, time.Since(t.began).Round(time.Second)))
				}
			}
		}
	}
	return lines
}
