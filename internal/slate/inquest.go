package slate

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// An Inquest finds the tasks in which ranks die again and again. The zero Inquest
// is ready for use.
type Inquest struct{ cases map[taskOfJob]*inquiry }

type taskOfJob struct {
	job  uint64
	task Key
}

type inquiry struct {
	dead []string
	name string
}

// Died takes the slate of a rank whose own work may have killed it. After the first
// death in a task it returns that task as a suspect, which the survivors must be
// told so that they name it, and after each further one a warning for the user.
func (q *Inquest) Died(rank int, data []byte) (suspect *Key, warning string) {
	s := Parse(data)
	if s.Task == (Key{}) {
		return nil, ""
	}
	if q.cases == nil {
		q.cases = map[taskOfJob]*inquiry{}
	}
	c := q.cases[taskOfJob{s.Job, s.Task}]
	if c == nil {
		q.cases[taskOfJob{s.Job, s.Task}] = &inquiry{dead: []string{strconv.Itoa(rank)}}
		return &s.Task, ""
	}
	before := strings.Join(c.dead, ", ")
	c.dead, c.name = append(c.dead, strconv.Itoa(rank)), cmp.Or(s.Name(), c.name)
	return nil, fmt.Sprintf("ranks %s and %d died in the same task of the pool: %s", before, rank, cmp.Or(c.name, "its name is not known yet"))
}
